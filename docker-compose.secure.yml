# Passwords and the access list; see docs/how-to/access.md.
#
#   nosepoint credentials ieee33
#   export NOSEPOINT_OWNER="$(id -u):$(id -g)"
#   docker compose -f docker-compose.yml -f docker-compose.secure.yml up
#
# A mounted file keeps its owner and mode, so the containers run as the owner of the passwords.
# Each is given only its own.

x-logs-in: &logs-in
  user: &owner ${NOSEPOINT_OWNER:?set it to UID:GID of the owner of the credentials folder}
  environment:
    NOSEPOINT_CREDENTIALS: /run/secrets

services:
  broker:
    user: *owner
    command: [mosquitto, -c, /etc/nosepoint/secure.conf]
    security_opt: ["label=disable"]
    volumes:
      - type: bind
        source: ${NOSEPOINT_CREDENTIALS:-./credentials}/mosquitto
        target: /run/secrets/mosquitto
        read_only: true
    healthcheck:
      # Healthy means that it answers, and turns away a client with no password (code 5).
      test: [CMD-SHELL, "mosquitto_sub -h 127.0.0.1 -p 1883 -t health -E; test $$? = 5"]

  plant:
    <<: *logs-in
    volumes:
      - type: bind
        source: ${NOSEPOINT_CREDENTIALS:-./credentials}/plant.password
        target: /run/secrets/plant.password
        read_only: true

  agents:
    <<: *logs-in
    volumes:
      - type: bind
        source: ${NOSEPOINT_CREDENTIALS:-./credentials}/agents
        target: /run/secrets/agents
        read_only: true

  checker:
    <<: *logs-in
    volumes:
      - type: bind
        source: ${NOSEPOINT_CREDENTIALS:-./credentials}/checker.password
        target: /run/secrets/checker.password
        read_only: true

  dashboard:
    <<: *logs-in
    # With controls, the page would let anybody on this machine act as the operator.
    command: [nosepoint, dashboard, --web, "8080", --web-host, 0.0.0.0, --read-only]
    security_opt: ["label=disable"]
    volumes:
      - type: bind
        source: ${NOSEPOINT_CREDENTIALS:-./credentials}/dashboard.password
        target: /run/secrets/dashboard.password
        read_only: true
      - type: bind
        source: ${NOSEPOINT_CREDENTIALS:-./credentials}/viewer.password
        target: /run/secrets/viewer.password
        read_only: true
