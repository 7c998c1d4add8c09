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
    ports:
      - "127.0.0.1:8000:8000" # plain HTTP, so put a TLS proxy in front before you widen this
    volumes:
      - data:/data
      # - ./roads:/roads:ro
    depends_on:
      database:
        condition: service_healthy
    init: true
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
