"""What every service runs with: its context, health, metrics server and deadlines."""
