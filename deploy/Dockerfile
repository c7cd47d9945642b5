# Build from the top of the checkout: docker build -f deploy/Dockerfile -t pumpd .
FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY optimizer optimizer
COPY controller controller
COPY adapters adapters
COPY pumpd pumpd
RUN python -m venv /opt/pumpd && /opt/pumpd/bin/pip install --no-cache-dir .

FROM python:3.11-slim-bookworm
RUN groupadd --gid 10001 pumpd \
    && useradd --uid 10001 --gid pumpd --no-create-home --home-dir /var/cache/pumpd --shell /usr/sbin/nologin pumpd \
    && install -d -o pumpd -g pumpd -m 0750 /var/lib/pumpd /var/cache/pumpd
COPY --from=build /opt/pumpd /opt/pumpd
ENV PATH=/opt/pumpd/bin:$PATH NUMBA_CACHE_DIR=/var/cache/pumpd PYTHONUNBUFFERED=1
USER 10001:10001
# EPANET makes scratch files in the current folder.
WORKDIR /var/cache/pumpd
VOLUME ["/var/lib/pumpd", "/var/cache/pumpd"]
EXPOSE 9464
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9464); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["pumpd"]
CMD ["run", "/etc/pumpd/site.toml", "--listen", "0.0.0.0:9464", "--log-format", "json"]
