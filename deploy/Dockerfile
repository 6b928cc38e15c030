# From the top of the checkout: docker build -f deploy/Dockerfile -t finishthem:local .
FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY finishthem finishthem
COPY agent agent
COPY policies policies
COPY storage storage
RUN python -m venv /opt/finishthem && /opt/finishthem/bin/pip install --no-cache-dir ".[postgres]"

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home --home-dir /var/lib/finishthem --shell /usr/sbin/nologin finishthem
COPY --from=build /opt/finishthem /opt/finishthem
ENV PATH=/opt/finishthem/bin:$PATH
# A number, so that Kubernetes can tell that it is not root.
USER 10001
WORKDIR /var/lib/finishthem
# Holds finishthem.db, unless FINISHTHEM_DB names another database.
VOLUME /var/lib/finishthem
HEALTHCHECK --start-period=30s CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9464, timeout=10); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["finishthem"]
CMD ["run", "--forever", "--monitor", "9464"]
