name: finishthem

services:
  daemon:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    image: finishthem:local
    command: ["run", "--forever", "--live", "--monitor", "0.0.0.0:9464"]
    environment:
      FINISHTHEM_DB: postgresql://finishthem@postgres/finishthem
      PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for Postgres}
      # Each is passed on only if it is set.
      AWS_ACCESS_KEY_ID:
      AWS_SECRET_ACCESS_KEY:
      FINISHTHEM_WEBHOOK:
      PROLIFIC_API_TOKEN:
      TURKLE_TOKEN:
    ports:
      - 127.0.0.1:9464:9464
    volumes:
      - ${CAMPAIGNS:?name the folder that holds your campaign files}:/campaigns:ro
    depends_on:
      postgres:
        condition: service_healthy
    restart: unless-stopped
    # SIGTERM lets the tick in hand finish, and one call may take a minute.
    stop_grace_period: 120s
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  postgres:
    image: postgres:16
    environment:
      POSTGRES_USER: finishthem
      POSTGRES_DB: finishthem
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for Postgres}
    volumes:
      - ledger:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that sets up a new volume listens only on a socket.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "finishthem"]
      interval: 5s
      retries: 12
    restart: unless-stopped

volumes:
  ledger:
