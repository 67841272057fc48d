global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: holdfast
    static_configs:
      - targets: ["auditor:9740", "namenode-ext:9740", "agent1:9740", "agent2:9740", "agent3:9740", "agent4:9740"]
