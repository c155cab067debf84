# The server alone:
#   PINS_STREAM_TOKEN=... docker compose -f deploy/compose.yaml up --build
# With a Dask cluster:
#   PINS_STREAM_TOKEN=... PINS_STREAM_SCHEDULER=tcp://scheduler:8786 \
#     docker compose -f deploy/compose.yaml --profile cluster up --build
name: pins-stream

x-confined: &confined
  image: pins-stream:local
  read_only: true
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-dask: &dask
  <<: *confined
  profiles: [cluster]
  pull_policy: never
  entrypoint: [dask]
  environment:
    TMPDIR: /tmp
    OPENBLAS_NUM_THREADS: "1"
  tmpfs: ["/tmp:size=64m"]
  healthcheck:
    disable: true
  networks: [cluster]

services:
  server:
    <<: *confined
    build: ..
    environment:
      PINS_STREAM_TOKEN: ${PINS_STREAM_TOKEN:?set PINS_STREAM_TOKEN to a long random string}
      PINS_STREAM_ALLOWED_HOSTS: ${PINS_STREAM_ALLOWED_HOSTS:-server}
      PINS_STREAM_SCHEDULER: ${PINS_STREAM_SCHEDULER:-}
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["data:/data"]
    # The server takes its capacity from this limit. With no swap, RSS is all that a job holds.
    mem_limit: 4g
    memswap_limit: 4g
    networks: [default, cluster]

  scheduler:
    <<: *dask
    command: [scheduler, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    mem_limit: 512m

  worker:
    <<: *dask
    command: [worker, "tcp://scheduler:8786", --nthreads, "2", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    # Workers read datasets, scratch arrays and kernels at the same paths as the server.
    volumes: ["data:/data:ro"]
    mem_limit: 1g
    deploy:
      replicas: 2
    depends_on:
      scheduler:
        condition: service_started
      server:
        condition: service_healthy

networks:
  default:
  # Whoever reaches a scheduler can run code on its workers, so nothing else gets in.
  cluster:
    internal: true

volumes:
  data:
