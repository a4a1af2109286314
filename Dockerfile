# scripts/images.py builds this where no registry can be reached. See docs/compose.md.
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS system
ARG DEBIAN_FRONTEND=noninteractive
RUN apt-get update -qq && apt-get upgrade -qq \
    && apt-get install -qq --no-install-recommends ca-certificates python3 tini \
    && useradd --uid 10001 --create-home nosepoint

FROM system AS libraries
# Every reader, so that any feeder file works. "excel" alone makes a much smaller image.
ARG EXTRAS=excel,matpower,opendss
RUN apt-get install -qq --no-install-recommends python3-pip python3-venv
WORKDIR /source
# Before the source, so that a change to it installs no library again.
COPY constraints.txt pyproject.toml scripts/image/requirements.py ./
RUN python3 -m venv --without-pip /opt/nosepoint \
    && python3 requirements.py "${EXTRAS}" > requirements.txt \
    && pip --python /opt/nosepoint/bin/python install --quiet --no-cache-dir --no-compile \
        --only-binary=:all: --constraint constraints.txt --requirement requirements.txt \
    && find /opt/nosepoint -name tests -type d -prune -exec rm -r {} + \
    && python3 -m compileall -q -j0 --invalidation-mode unchecked-hash /opt/nosepoint

FROM libraries AS product
COPY . .
# For any processor of this architecture: the image may be run on another machine.
ENV NUMBA_CACHE_DIR=/product/var/cache/nosepoint NUMBA_CPU_NAME=generic
# numba's cache holds each source's time of change, which a layer rounds to the second. It is open
# to any user, because a container may run as whoever owns the feeder or the passwords.
RUN pip --python /opt/nosepoint/bin/python install --quiet --no-cache-dir --no-deps . \
    && find /opt/nosepoint/lib/*/site-packages/nosepoint -exec touch -d 2000-01-01 {} + \
    && python3 -m compileall -q -f --invalidation-mode unchecked-hash \
        /opt/nosepoint/lib/*/site-packages/nosepoint \
    && /opt/nosepoint/bin/python -P scripts/image/warm_up.py \
    && (cd / && cp -a --parents opt/nosepoint/bin/nosepoint \
        opt/nosepoint/lib/*/site-packages/nosepoint* /product) \
    && install -D scripts/image/start.py /product/opt/nosepoint/bin/start \
    && chmod -R a+rX /product && chmod -R a+w "${NUMBA_CACHE_DIR}"

FROM system AS clean
RUN rm -rf /etc/host-settings /var/lib/apt/lists/* /var/cache/apt/* /var/log/apt

# From nothing, so that no layer, variable or history entry of the build stays in the image.
FROM scratch
COPY --from=clean / /
COPY --from=libraries /opt/nosepoint /opt/nosepoint
COPY --from=product /product /
ENV PATH=/opt/nosepoint/bin:/usr/sbin:/usr/bin:/sbin:/bin \
    LANG=C.UTF-8 \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/var/cache/nosepoint \
    NUMBA_CPU_NAME=generic
USER 10001
WORKDIR /home/nosepoint
ENTRYPOINT ["/opt/nosepoint/bin/start"]
CMD ["nosepoint", "--help"]
