# The service answers the host only once it has a key:
#   docker compose exec rampctl rampctl keys add NAME --role operate
services:
  rampctl:
    build: .
    # For your own road, mount its folder below and name the file in place of "ring".
    command: ["serve", "ring", "--host", "0.0.0.0"]
    environment:
      RAMPCTL_DATABASE: postgresql://rampctl@database/rampctl
      PGPASSWORD: ${POSTGRES_PASSWORD:-rampctl}
      # For TLS, also mount ./tls below. User 10001 must be able to read both files.
      # RAMPCTL_TLS_CERT: /tls/cert.pem
      # RAMPCTL_TLS_KEY: /tls/key.pem
    ports:
      - "127.0.0.1:8000:8000" # turn on TLS before you widen this
    volumes:
      - data:/data
      # - ./roads:/roads:ro
      # - ./tls:/tls:ro
    depends_on:
      database:
        condition: service_healthy
    init: true
    stop_grace_period: 30s # it waits 10 s for requests, and then stores its state
    restart: unless-stopped
    cap_drop: [ALL]

  database: # no port is published
    image: postgres:15
    environment:
      POSTGRES_USER: rampctl
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-rampctl}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "rampctl"]
      interval: 5s
    restart: unless-stopped

volumes:
  data:
  database:
