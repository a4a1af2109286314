# docker compose up, then open http://localhost:8080. The variables are in docs/how-to/compose.md.

x-nosepoint: &nosepoint
  build: .
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    NOSEPOINT_BROKER: mqtt://broker:1883
    NOSEPOINT_SITE: ${NOSEPOINT_SITE:-}
    NOSEPOINT_WAIT: "60"
    NOSEPOINT_HEALTH_FILE: /tmp/healthy
  depends_on:
    broker: {condition: service_healthy}

x-health: &health
  interval: 5s
  timeout: 5s
  retries: 3
  start_period: 120s

x-reads-the-feeder: &reads-the-feeder
  <<: *nosepoint
  working_dir: /feeders
  volumes:
    - type: bind
      source: ${NOSEPOINT_FEEDER_FOLDER:-./feeders}
      target: /feeders
      read_only: true
  healthcheck:
    <<: *health
    # The service touches the file every 2 s while it is connected.
    test: [CMD-SHELL, "find /tmp/healthy -mmin -0.25 | grep -q ."]

services:
  broker:
    image: eclipse-mosquitto:2.0
    command: [mosquitto, -c, /etc/nosepoint/listener.conf]
    user: "1883:1883"
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ulimits:
      nofile: 65536  # one connection for each bus
    volumes:
      - ./broker/mosquitto.conf:/etc/nosepoint/mosquitto/mosquitto.conf:ro
      - ./broker/container/open.conf:/etc/nosepoint/listener.conf:ro
    ports:
      - 127.0.0.1:${NOSEPOINT_MQTT_PORT:-1883}:1883
    healthcheck:
      <<: *health
      test: [CMD-SHELL, "mosquitto_sub -h 127.0.0.1 -p 1883 -t health -E"]

  plant:
    <<: *reads-the-feeder
    command: [nosepoint, plant, "${NOSEPOINT_FEEDER:-ieee33}"]
    depends_on:
      # Any order works, but this way the first step already gets a verdict.
      agents: {condition: service_healthy}
      checker: {condition: service_healthy}

  agents:
    <<: *reads-the-feeder
    command: [nosepoint, agents, "${NOSEPOINT_FEEDER:-ieee33}"]

  checker:
    <<: *reads-the-feeder
    command: [nosepoint, checker, "${NOSEPOINT_FEEDER:-ieee33}"]

  dashboard:
    <<: *nosepoint
    command: [nosepoint, dashboard, --web, "8080", --web-host, 0.0.0.0, --published-on-loopback]
    ports:
      - 127.0.0.1:${NOSEPOINT_WEB_PORT:-8080}:8080
    depends_on:
      # It is given no feeder: it learns the site from the checker's map.
      checker: {condition: service_healthy}
    healthcheck:
      <<: *health
      test:
        - CMD
        - python
        - -c
        - >-
          import http.client; page = http.client.HTTPConnection('127.0.0.1:8080');
          page.request('GET', '/healthz'); raise SystemExit(page.getresponse().status != 200)
