# Settings and secrets come from docker/.env: see env.example.
name: mccm

x-mccm: &mccm
  image: mccm
  pull_policy: never
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

# mccm sets these itself, but the `prefect` and `dask` commands do not.
x-private: &private
  DO_NOT_TRACK: "1"
  PREFECT_SERVER_ANALYTICS_ENABLED: "false"
  PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
  PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS: "false"
  PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"

x-prefect-client: &prefect-client
  <<: *private
  PREFECT_API_URL: http://prefect:4200/api
  PREFECT_API_AUTH_STRING: ${PREFECT_AUTH:?see env.example}

x-checked: &checked
  interval: 15s
  timeout: 10s
  retries: 4
  start_period: 2m

services:
  postgres:
    image: postgres:17-alpine
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?see env.example}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      <<: *checked
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prefect]

  prefect:
    <<: *mccm
    # Only this service builds the image. Several would build it at once, and clash over its name.
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      <<: *private
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD:?see env.example}@postgres:5432/prefect
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_AUTH:?see env.example}
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /home/mccm/ui
    ports: ["127.0.0.1:4200:4200"]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      <<: *checked
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:4200/api/health').raise_for_status()"]

  scheduler:
    <<: *mccm
    command:
      - mccm
      - schedule
      - /inputs
      - --cron=${MCCM_CRON:-0 2 * * *}
      - --timezone=${MCCM_TIMEZONE:-UTC}
    environment:
      <<: *prefect-client
      PREFECT_UI_URL: http://127.0.0.1:4200
      PREFECT_RUNNER_SERVER_ENABLE: "true"
      PREFECT_RUNNER_SERVER_HOST: 127.0.0.1
      PREFECT_RUNNER_SERVER_PORT: "8080"
      # The mirror's keys. Each is passed on if docker/.env or the shell sets it.
      AWS_ACCESS_KEY_ID:
      AWS_SECRET_ACCESS_KEY:
      AWS_SESSION_TOKEN:
      AZURE_TENANT_ID:
      AZURE_CLIENT_ID:
      AZURE_CLIENT_SECRET:
    volumes:
      - data:/data
      # In the short form a bare name would mean a volume, and a wrong path a new, empty folder.
      - type: bind
        source: ${MCCM_INPUTS:?see env.example}
        target: /inputs
        read_only: true
        bind: { create_host_path: false }
      - ${MCCM_LOG:-no-log}:/log:ro
    configs:
      - { source: settings, target: /data/settings.toml }
    depends_on:
      prefect: { condition: service_healthy }
    healthcheck:
      <<: *checked
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8080/health').raise_for_status()"]

  api:
    <<: *mccm
    command: mccm serve --host 0.0.0.0 --port 8000 ${MCCM_LOG:+--log /log}
    environment:
      MCCM_API_TOKEN: ${MCCM_API_TOKEN:?see env.example}
    volumes: ["data:/data:ro", "${MCCM_LOG:-no-log}:/log"]
    ports: ["127.0.0.1:8000:8000"]
    depends_on:
      prefect: { condition: service_started } # for its image
    healthcheck: # unhealthy until the first run is on sale
      <<: *checked
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8000/health').raise_for_status()"]

  # Dask has no login and runs any code that it is sent, so none of its ports is published.
  dask-scheduler:
    <<: *mccm
    profiles: [dask]
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:8787"]
    environment: *prefect-client
    depends_on:
      prefect: { condition: service_started } # for its image
    healthcheck:
      <<: *checked
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8787/health').raise_for_status()"]

  dask-worker:
    <<: *mccm
    profiles: [dask]
    command: [dask, worker, "tcp://dask-scheduler:8786", --no-dashboard, --dashboard-address, "127.0.0.1:8788"]
    environment: *prefect-client
    volumes: ["data:/data"]
    depends_on:
      dask-scheduler: { condition: service_healthy }
    healthcheck:
      <<: *checked
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8788/health').raise_for_status()"]

# The home's settings, which `exec scheduler mccm run` obeys as well as the schedule.
configs:
  settings:
    content: |
      max_price_change = "${MCCM_MAX_PRICE_CHANGE:-25%}"
      keep_runs = ${MCCM_KEEP_RUNS:-14}
      hold = ${MCCM_HOLD:-false}
      dask = "${MCCM_DASK:-}"
      log = "${MCCM_LOG:+/log}"
      mirror = "${MCCM_MIRROR:-}"

volumes:
  data:
  postgres:
  no-log: # stays empty, in place of the folder MCCM_LOG
