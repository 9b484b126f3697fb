"""The alerts service: `alarms` in, hooks called, `deliveries` out."""
