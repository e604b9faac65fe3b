# The full image has compilers. On 32-bit Arm, anycrc, cffi and numpy are built from source.
FROM python:3.12-bookworm AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY caster caster
RUN python -m venv /opt/darc-caster \
    && /opt/darc-caster/bin/pip install --no-cache-dir ".[modem]"

FROM python:3.12-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin caster \
    && install -d -o caster -g caster -m 0750 /var/lib/darc-caster
COPY --from=build /opt/darc-caster /opt/darc-caster
COPY deploy/container.toml /etc/darc-caster/config.toml
ENV PATH=/opt/darc-caster/bin:$PATH \
    STATE_DIRECTORY=/var/lib/darc-caster \
    HEALTH_PORT=8080
USER 10001:10001
WORKDIR /var/lib/darc-caster
VOLUME /var/lib/darc-caster
EXPOSE 8080 2101 7600
# Not /readyz: a base that is silent is no reason to restart the container.
HEALTHCHECK --interval=30s --timeout=5s --start-period=15s \
    CMD ["python", "-c", "import http.client, os, sys; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['HEALTH_PORT'])); c.request('GET', '/healthz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["caster"]
CMD ["serve", "/etc/darc-caster/config.toml"]
