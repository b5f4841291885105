# Runs a site: whole, with `up site`, or as a broker and a coordinator apart. Its files name each
# other by absolute path, so each folder is mounted where the host has it. See docs/deploy.md.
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
  # In place of all the others. Keep the roster and any certificate inside the site's folder.
  site:
    <<: *service
    profiles: [site]
    build: { context: .., dockerfile: deploy/Dockerfile, target: site }
    entrypoint: [meek, site, "${SITE:-/srv/meek}"]
    command: [up]
    stop_grace_period: 90s
    ulimits:
      nofile: 131072
    volumes:
      - ${SITE:-/srv/meek}:${SITE:-/srv/meek}
    healthcheck:
      test: [CMD, meek, site, "${SITE:-/srv/meek}", status]
      interval: 1m
      timeout: 1m
      start_period: 30s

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

  owntracks:
    <<: *service
    profiles: [owntracks]
    build: { context: .., dockerfile: deploy/Dockerfile }
    command:
      - owntracks
      - --config=${SITE:-/srv/meek}/accounts/owntracks/meek.toml
      - --roster=${SITE:-/srv/meek}/accounts/owntracks/roster.csv
    depends_on: [broker]
    volumes:
      - ${SITE:-/srv/meek}/accounts/owntracks:${SITE:-/srv/meek}/accounts/owntracks:ro
