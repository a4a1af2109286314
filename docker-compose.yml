# docker compose up, then open http://localhost:8080. The variables are in docs/how-to/compose.md.

x-environment: &environment
  NOSEPOINT_BROKER: mqtt://broker:1883
  NOSEPOINT_SITE: ${NOSEPOINT_SITE:-}
  NOSEPOINT_WAIT: "60"
  NOSEPOINT_HEALTH_FILE: /tmp/healthy
  # Docker answers for "broker" at once. A lookup made while cut off would hang for 5 s.
  RES_OPTIONS: timeout:1 attempts:1

x-health: &health
  interval: 4s
  timeout: 5s
  retries: 1
  start_period: 120s

x-reads-the-feeder: &reads-the-feeder
  image: nosepoint:latest
  pull_policy: never
  restart: unless-stopped
  # Root only to become a user who can read the feeder: see scripts/image/start.py.
  user: "0:0"
  cap_drop: [ALL]
  cap_add: [SETGID, SETPCAP, SETUID]
  # Under SELinux, the other way to read a mount is to relabel the user's folder.
  security_opt: ["no-new-privileges:true", "label=disable"]
  environment:
    <<: *environment
    NOSEPOINT_FLAGS: ${NOSEPOINT_FLAGS:-}
  working_dir: /feeders
  volumes:
    - type: bind
      source: ${NOSEPOINT_FEEDER_FOLDER:-./feeders}
      target: /feeders
      read_only: true
  healthcheck:
    <<: *health
    # The service touches the file every second while it is connected.
    test: [CMD-SHELL, "find /tmp/healthy -mmin -0.08 | grep -q ."]

services:
  broker:
    image: nosepoint-broker-${NOSEPOINT_MOSQUITTO:-debian}
    build:
      context: ./broker
      dockerfile: container/Dockerfile
      args:
        BASE: ${NOSEPOINT_MOSQUITTO:-debian:bookworm-slim}
    pull_policy: never
    command: [mosquitto, -c, /etc/nosepoint/open.conf]
    user: "1883:1883"
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ports:
      - 127.0.0.1:${NOSEPOINT_MQTT_PORT:-1883}:1883
    healthcheck:
      <<: *health
      test: [CMD-SHELL, "mosquitto_sub -h 127.0.0.1 -p 1883 -t health -E"]

  checker:
    <<: *reads-the-feeder
    build: .  # by one service only: parallel builds of one tag collide
    command: [nosepoint, checker, "${NOSEPOINT_FEEDER:-ieee33}"]
    depends_on:
      broker: {condition: service_started}

  agents:
    <<: *reads-the-feeder
    command: [nosepoint, agents, "${NOSEPOINT_FEEDER:-ieee33}"]
    depends_on:
      checker: {condition: service_started}

  plant:
    <<: *reads-the-feeder
    command: [nosepoint, plant, "${NOSEPOINT_FEEDER:-ieee33}"]
    depends_on:
      # Any order works, but this way the first step already gets a verdict.
      agents: {condition: service_healthy}
      checker: {condition: service_healthy}

  dashboard:
    image: nosepoint:latest
    pull_policy: never
    command: [nosepoint, dashboard, --web, "8080", --web-host, 0.0.0.0, --published-on-loopback]
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    environment: *environment
    # It is given no feeder, and takes the site that is live. This starts it anew with each feeder.
    labels:
      nosepoint.feeder: ${NOSEPOINT_FEEDER_FOLDER:-} ${NOSEPOINT_FEEDER:-} ${NOSEPOINT_FLAGS:-}
    ports:
      - 127.0.0.1:${NOSEPOINT_WEB_PORT:-8080}:8080
    depends_on:
      plant: {condition: service_started}
    healthcheck:
      <<: *health
      test:
        - CMD
        - python
        - -c
        - >-
          import http.client; page = http.client.HTTPConnection('127.0.0.1:8080');
          page.request('GET', '/healthz'); raise SystemExit(page.getresponse().status != 200)
