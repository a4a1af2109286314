# Mosquitto with this project's configuration. The context is the folder above.
# BASE is Debian, as for the product, or an image that has Mosquitto, such as eclipse-mosquitto:2.0.
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS system
ARG DEBIAN_FRONTEND=noninteractive
RUN command -v mosquitto || { apt-get update -qq && apt-get upgrade -qq \
    && apt-get install -qq --no-install-recommends mosquitto mosquitto-clients; }
# Copied and not mounted, so that the checkout's modes and SELinux labels do not matter.
COPY mosquitto.conf /etc/nosepoint/mosquitto/
COPY container/open.conf container/secure.conf /etc/nosepoint/
RUN chmod -R a+rX /etc/nosepoint \
    && rm -rf /etc/host-settings /var/lib/apt/lists/* /var/cache/apt/* /var/log/apt

# From nothing, so that no layer, variable, volume or history entry of the build stays in the image.
FROM scratch
COPY --from=system / /
USER 1883:1883
CMD ["mosquitto", "-c", "/etc/nosepoint/open.conf"]
