# pumpd in charge of a simulated plant, watched by Prometheus and Grafana. See docs/deploy.md.
x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-pumpd: &pumpd
  <<: *confined
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  read_only: true
  tmpfs: [/tmp]

services:
  # The simulated plant listens on loopback only, so pumpd lives in this container's network.
  # That is why pumpd's name and port stand here. The plant keeps running when pumpd is stopped.
  plant:
    <<: *pumpd
    command: [simulate, /etc/pumpd/site.toml, --demand-noise, "0.05"]
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 4840)).close()"]
    networks:
      default:
        aliases: [pumpd]
    ports: ["127.0.0.1:9464:9464"]
    volumes:
      - ./site.toml:/etc/pumpd/site.toml:ro
      - ../adapters/simulation/demo/van_zyl.inp:/etc/pumpd/van_zyl.inp:ro

  pumpd:
    <<: *pumpd
    network_mode: service:plant
    depends_on: [plant]
    environment:
      PUMPD_TOKEN: ${PUMPD_TOKEN:-} # without one, operator commands are refused
    stop_grace_period: 30s
    volumes:
      - ./site.toml:/etc/pumpd/site.toml:ro
      - ../adapters/simulation/demo/van_zyl.inp:/etc/pumpd/van_zyl.inp:ro
      - state:/var/lib/pumpd
      - cache:/var/cache/pumpd

  prometheus:
    <<: *confined
    image: prom/prometheus:v2.53.4
    read_only: true
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.1
    depends_on: [prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD to a password of your own}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/operator.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  state:
  cache:
  prometheus:
  grafana:
