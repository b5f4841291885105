# Runs a site made by deploy.provision. Its files name each other by absolute path, so each folder
# is mounted where the host has it. See docs/deploy.md.
name: meek

x-service: &service
  user: ${SITE_OWNER:?set SITE_OWNER to the uid:gid that owns the site}
  # The site's addresses then hold as they are, and the coordinators' port stays on loopback.
  network_mode: host
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: { driver: local }

services:
  broker:
    <<: *service
    image: eclipse-mosquitto:2.0
    entrypoint: [mosquitto, -c, "${SITE:-/srv/meek}/broker/mosquitto.conf"]
    ulimits:
      nofile: 131072
    volumes:
      - ${SITE:-/srv/meek}/broker:${SITE:-/srv/meek}/broker

  coordinator:
    <<: *service
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: [serve, --config, "${SITE:-/srv/meek}/regions/${REGION:-default}/meek.toml"]
    depends_on: [broker]
    environment:
      MEEK_METRICS_PORT: "9464"
    volumes:
      - ${SITE:-/srv/meek}/regions/${REGION:-default}:${SITE:-/srv/meek}/regions/${REGION:-default}
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:9464/health", timeout=5)
      interval: 15s
      start_period: 15s
