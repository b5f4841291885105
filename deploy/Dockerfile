# From the repository's root: docker build -f deploy/Dockerfile -t meek .
# With `--target site`, the image also holds Mosquitto and all that `meek site` needs.
FROM python:3.13-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY src src
RUN python -m venv /opt/venv && /opt/venv/bin/pip install --no-cache-dir .

FROM build AS build-site
RUN /opt/venv/bin/pip install --no-cache-dir '.[site,roads]'

FROM python:3.13-slim AS base
RUN useradd --uid 10001 --create-home --home-dir /data meek
ENV PATH=/opt/venv/bin:$PATH
WORKDIR /data
VOLUME /data
ENTRYPOINT ["meek"]

FROM base AS site
RUN apt-get update && apt-get install -y --no-install-recommends mosquitto \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build-site /opt/venv /opt/venv
USER 10001
CMD ["site", "/data", "up"]

FROM base
COPY --from=build /opt/venv /opt/venv
USER 10001
CMD ["serve"]
