# Put POSTGRES_PASSWORD and REDIS_PASSWORD in .env first: see docs/operation/deployment.md.
name: farfield

x-farfield: &farfield
  build: .
  init: true
  env_file:
    - path: .env
      required: false
  environment:
    FARFIELD_DATA_DIR: /data
    FARFIELD_DATABASE_URL: postgresql://farfield@postgres:5432/farfield
    FARFIELD_REDIS_URL: redis://:${REDIS_PASSWORD:?Set REDIS_PASSWORD in .env}@redis:6379/0
    PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
  volumes:
    - data:/data
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Every request writes a line, and the default driver never rotates.
  logging:
    driver: local

x-after-migration: &after-migration
  migrate:
    condition: service_completed_successfully
  redis:
    condition: service_healthy

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: farfield
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP: while the image initialises, a temporary server answers on the socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, farfield]
      interval: 5s
      retries: 24

  redis:
    image: redis:7.2
    restart: unless-stopped
    # It saves nothing: workers find in Postgres whatever a restart loses.
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?Set REDIS_PASSWORD in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?Set REDIS_PASSWORD in .env}
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s
      retries: 12

  migrate:
    <<: *farfield
    command: [farfield, migrate]
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *farfield
    command: [farfield, api, --host, 0.0.0.0, --port, "8000"]
    restart: unless-stopped
    depends_on: *after-migration
    ports:
      - 127.0.0.1:${FARFIELD_PORT:-8000}:8000
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8000/readyz', trust_env=False).raise_for_status()"]
      interval: 10s
      start_period: 60s

  worker:
    <<: *farfield
    command: [farfield, worker]
    # Jobs yield to the API and Postgres. A process's own priority counts only in its container.
    cpu_shares: 128
    restart: unless-stopped
    depends_on: *after-migration
    healthcheck:
      test: [CMD, farfield, worker, --check]
      interval: 30s
      start_period: 60s

volumes:
  data:
  postgres:
