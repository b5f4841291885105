# From the repository's root: docker build -f deploy/Dockerfile -t meek .
FROM python:3.13-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY src src
RUN python -m venv /opt/venv && /opt/venv/bin/pip install --no-cache-dir .

FROM python:3.13-slim
COPY --from=build /opt/venv /opt/venv
RUN useradd --uid 10001 --create-home --home-dir /data meek
ENV PATH=/opt/venv/bin:$PATH
USER 10001
WORKDIR /data
VOLUME /data
ENTRYPOINT ["meek"]
CMD ["serve"]
