# Any Debian whose python3 is 3.11 or later will do.
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS runtime
# rampctl compiles each network's model to machine code when it first sees it.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev python3 \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 10001 rampctl \
    && install -d -o rampctl /data

# Only the environment that this stage installs goes into the image.
FROM runtime AS build
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends python3-venv
ARG PIP_INDEX_URL
COPY . /src
RUN python3 -m venv /opt/rampctl \
    && /opt/rampctl/bin/pip install --no-cache-dir -c /src/constraints.txt '/src[field,postgresql]'

FROM runtime
COPY --from=build /opt/rampctl /opt/rampctl
ENV PATH=/opt/rampctl/bin:/usr/local/bin:/usr/bin:/bin RAMPCTL_DATA=/data
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000

HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-m", "rampctl.health_probe"]

ENTRYPOINT ["rampctl"]
CMD ["serve", "ring", "--host", "0.0.0.0"]
