"""The dashboards, and their installation in a Grafana. infra/grafana generates the JSON."""
