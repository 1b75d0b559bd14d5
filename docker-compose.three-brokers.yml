# As docker-compose.yml, with three Kafka nodes that each keep a copy of every record, in a volume of their own.
# Put those volumes on three disks. To survive the loss of the machine too, use a cluster of your own.
# Every container uses the host's network and listens on its loopback alone.
name: rueda-replicated

x-part: &part
  image: rueda-exchange
  init: true
  network_mode: host
  restart: unless-stopped
  stop_grace_period: 30s
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "3" }
  volumes:
    - data:/data
    - &venue
      type: bind
      source: ${RUEDA_VENUE_FOLDER:-.}
      target: /etc/rueda
      read_only: true

x-service: &service
  <<: *part
  # The image is built once, by `kafka`.
  pull_policy: never
  environment:
    RUEDA_TRANSACTIONS_ONLY: "${RUEDA_TRANSACTIONS_ONLY:-}"
  depends_on:
    kafka:
      condition: service_healthy

x-health: &health
  interval: 10s
  timeout: 5s
  start_period: 60s

services:
  kafka:
    <<: *part
    build: .
    command: [rueda, up, /etc/rueda/venue.toml, --secure, --no-services, --port, "9092", --brokers, "3"]
    volumes:
      - data:/data
      - *venue
      - backups:/backups
      - kafka-0:/data/kafka/node-0
      - kafka-1:/data/kafka/node-1
      - kafka-2:/data/kafka/node-2
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import socket; open('/data/connect.json'); socket.create_connection(('127.0.0.1', 9092))"]

  gateway:
    <<: *service
    command: [rueda, serve, gateway, --status, "8101"]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8101/health')"]

  matcher:
    <<: *service
    command: [rueda, serve, matcher, --status, "8102"]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8102/health')"]

  closing:
    <<: *service
    command: [rueda, serve, closing, --status, "8103"]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8103/health')"]

  tenders:
    <<: *service
    command: [rueda, serve, tenders, --status, "8104"]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8104/health')"]

  guarantees:
    <<: *service
    command: [rueda, serve, guarantees, --status, "8105"]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8105/health')"]

  statistics:
    <<: *service
    command: [rueda, serve, statistics, --status, "8106"]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8106/health')"]

  doors:
    <<: *service
    command: [rueda, serve, doors, --status, "8107", --listen, fix=9880, --listen, rest=8080]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8107/health')"]

  console:
    <<: *service
    command: [rueda, serve, console, --status, "8108", --listen, console=8000]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8108/health')"]

  monitor:
    <<: *service
    command: [rueda, serve, monitor, --status, "8109"]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8109/health')"]

volumes:
  data:
  backups:
  kafka-0:
  kafka-1:
  kafka-2:
