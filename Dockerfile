FROM python:3.11-slim

# rampctl compiles each network's model to machine code when it first sees it.
RUN apt-get update \
    && apt-get install -y --no-install-recommends gcc libc6-dev \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /src
COPY . .
RUN pip install --no-cache-dir -c constraints.txt '.[postgresql]'

RUN useradd --create-home --uid 10001 rampctl && install -d -o rampctl /data
USER 10001
WORKDIR /data
VOLUME /data
ENV RAMPCTL_DATA=/data
EXPOSE 8000

HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/healthz', timeout=4)"]

ENTRYPOINT ["rampctl"]
CMD ["serve", "ring", "--host", "0.0.0.0"]
