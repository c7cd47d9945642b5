global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: pumpd
    static_configs:
      # One entry for each daemon. The dashboards and the alerts tell them apart by `site`.
      - targets: ["pumpd:9464"]
        labels:
          site: van_zyl
