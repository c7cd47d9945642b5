apiVersion: 1
providers:
  - name: pumpd
    folder: pumpd
    type: file
    options:
      path: /etc/grafana/dashboards
