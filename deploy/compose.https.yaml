# Goes with compose.yaml, and puts HTTPS in front of Prolific's task server.
# In the campaign file: listen = "0.0.0.0:8770" and public_url = "https://" followed by TASKS_HOST.
services:
  daemon:
    environment:
      # The task server's port is not published, so only this project's containers can reach it.
      FORWARDED_ALLOW_IPS: "*"

  caddy:
    image: caddy:2
    environment:
      TASKS_HOST: ${TASKS_HOST:?give the DNS name that points at this machine}
    ports:
      - 80:80
      - 443:443
    volumes:
      - ./Caddyfile:/etc/caddy/Caddyfile:ro
      - certificates:/data
    restart: unless-stopped
    cap_drop: [ALL]
    cap_add: [NET_BIND_SERVICE]
    security_opt: ["no-new-privileges:true"]

volumes:
  certificates:
