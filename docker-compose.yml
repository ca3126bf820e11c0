# Copy .env.example to .env, fill in its two secrets, then: docker compose up --build --wait
name: obligor

x-database: &database
  # The password travels apart from the URL, where characters such as @ and / would need escaping.
  OBLIGOR_DATABASE_URL: postgresql://obligor@postgres/obligor
  PGPASSWORD: &password "${POSTGRES_PASSWORD:?Set it in .env. See .env.example.}"

x-obligor: &obligor
  build: .
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment: *database
  volumes:
    - data:/data
  depends_on:
    migrate:
      condition: service_completed_successfully
  restart: unless-stopped
  stop_grace_period: 30s # The server gives requests under way 20 s.

services:
  postgres:
    image: postgres:17
    shm_size: 256m # Parallel queries fail in Docker's default of 64 MB.
    environment:
      POSTGRES_USER: obligor
      POSTGRES_DB: obligor
      POSTGRES_PASSWORD: *password
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP: while it sets itself up, the image runs a temporary server on the Unix socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, obligor]
      interval: 5s
      timeout: 5s
      start_period: 60s
    restart: unless-stopped
    stop_grace_period: 60s

  migrate:
    <<: *obligor
    command: [db, upgrade]
    depends_on:
      postgres:
        condition: service_healthy
    healthcheck:
      disable: true
    restart: "no"

  api:
    <<: *obligor
    command: [serve, --host, 0.0.0.0, --no-worker, --workers, "${API_WORKERS:-1}"]
    environment:
      <<: *database
      OBLIGOR_API_KEY: "${OBLIGOR_API_KEY:?Set it in .env. See .env.example.}"
      OBLIGOR_ROOT_PATH: "${OBLIGOR_ROOT_PATH:-}"
    shm_size: 256m # With several workers, each keeps its metrics in files in /dev/shm.
    ports:
      - "${API_HOST:-127.0.0.1}:${API_PORT:-8000}:8000"
    healthcheck:
      test: [CMD, healthcheck]
      interval: 10s
      timeout: 5s
      start_period: 60s

  worker:
    <<: *obligor
    command: [worker]
    healthcheck:
      # A worker has no port. This shows that it can reach the database, and that the schema fits.
      test: [CMD-SHELL, obligor keys list > /dev/null]
      interval: 30s
      timeout: 20s
      start_period: 60s

volumes:
  postgres:
  data:
