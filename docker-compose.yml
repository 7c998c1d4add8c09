services:
  rampctl:
    build: .
    # For your own road, mount its folder below and name the file in place of "ring".
    command: ["serve", "ring", "--host", "0.0.0.0", "--data", "/data"]
    ports:
      - "127.0.0.1:8000:8000" # the API has no authentication, so it stays on the host's loopback
    volumes:
      - data:/data
      # - ./roads:/roads:ro
    init: true
    restart: unless-stopped
    cap_drop: [ALL]

volumes:
  data:
