# Temporal on PostgreSQL, its UI, Kafka and the shop example. For development: nothing here is secured.
# The console's token is DOGGED_CONSOLE_TOKEN, or else "for-development-only".
name: dogged

x-health: &health
  interval: 3s
  timeout: 5s
  retries: 60

services:
  postgres:
    image: postgres:16.4
    environment: { POSTGRES_USER: temporal, POSTGRES_PASSWORD: temporal }
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      <<: *health
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, temporal]

  temporal-schema:
    image: temporalio/admin-tools:1.31.0
    restart: 'no'
    depends_on:
      postgres: { condition: service_healthy }
    environment:
      { SQL_PLUGIN: postgres12, SQL_HOST: postgres, SQL_PORT: '5432', SQL_USER: temporal, SQL_PASSWORD: temporal }
    entrypoint: [/bin/sh, -ec]
    command:
      - |
        for pair in temporal:temporal temporal_visibility:visibility; do
          tool="temporal-sql-tool --db $${pair%:*}"
          $$tool create
          $$tool setup-schema -v 0.0
          $$tool update-schema -d "/etc/temporal/schema/postgresql/v12/$${pair#*:}/versioned"
        done

  temporal:
    image: temporalio/server:1.31.0
    depends_on:
      temporal-schema: { condition: service_completed_successfully }
    environment:
      DB: postgres12
      DB_PORT: '5432'
      POSTGRES_SEEDS: postgres
      POSTGRES_USER: temporal
      POSTGRES_PWD: temporal
      BIND_ON_IP: 0.0.0.0
      DYNAMIC_CONFIG_FILE_PATH: /etc/temporal/dynamic.yaml
    configs:
      - { source: temporal, target: /etc/temporal/dynamic.yaml }
    ports: ['127.0.0.1:7233:7233']
    healthcheck:
      <<: *health
      test: [CMD, nc, -z, localhost, '7233']

  temporal-namespace:
    image: temporalio/admin-tools:1.31.0
    restart: 'no'
    depends_on:
      temporal: { condition: service_healthy }
    environment: { TEMPORAL_ADDRESS: 'temporal:7233' }
    entrypoint: [/bin/sh, -ec]
    command:
      - |
        until temporal operator namespace describe -n default; do
          temporal operator namespace create -n default --retention 30d || true
          sleep 2
        done

  temporal-ui:
    image: temporalio/ui:2.49.1
    depends_on:
      temporal: { condition: service_healthy }
    environment: { TEMPORAL_ADDRESS: 'temporal:7233' }
    ports: ['127.0.0.1:8233:8080']
    healthcheck:
      <<: *health
      test: [CMD-SHELL, 'nc -z "$$(hostname)" 8080']

  kafka:
    image: apache/kafka:4.1.0
    environment:
      KAFKA_NODE_ID: '1'
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: '1'
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: '1'
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: '1'
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: '0'
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: [kafka:/var/lib/kafka/data]
    ports: ['127.0.0.1:9092:9092']
    healthcheck:
      <<: *health
      timeout: 20s
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, 'kafka:19092', --list]

  # For the outbox: docker compose --profile outbox up, with
  # DATABASE_URL=postgresql://shop:shop@shop-database/shop in the environment.
  shop-database:
    image: postgres:16.4
    profiles: [outbox]
    environment: { POSTGRES_USER: shop, POSTGRES_PASSWORD: shop }
    ports: ['127.0.0.1:5432:5432']
    healthcheck:
      <<: *health
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, shop]

  shop:
    build: { context: ., dockerfile: examples/shop/Dockerfile }
    init: true
    depends_on:
      temporal-namespace: { condition: service_completed_successfully }
      kafka: { condition: service_healthy }
    environment:
      TEMPORAL_ADDRESS: temporal:7233
      TEMPORAL_UI_URL: http://127.0.0.1:8233
      KAFKA_BROKERS: kafka:19092
      DATABASE_URL: ${DATABASE_URL:-}
      DOGGED_CONSOLE_TOKEN: ${DOGGED_CONSOLE_TOKEN:-for-development-only}
    volumes: [shop:/data]
    ports: ['127.0.0.1:3000:3000', '127.0.0.1:8244:8244']
    healthcheck:
      <<: *health
      start_period: 1m
      test: [CMD, node, -e, "fetch('http://127.0.0.1:8244/').then(({ ok }) => process.exit(ok ? 0 : 1))"]

configs:
  temporal:
    content: |
      history.timerProcessorMaxTimeShift:
        - value: 10ms
      matching.enableFairness:
        - value: true
      matching.numTaskqueueReadPartitions:
        - value: 1
      matching.numTaskqueueWritePartitions:
        - value: 1

volumes:
  postgres:
  kafka:
  shop:
