apiVersion: 1
providers:
  - name: holdfast
    options: { path: /var/lib/grafana/dashboards }
