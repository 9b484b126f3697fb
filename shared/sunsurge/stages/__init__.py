"""What is computed live after detection: alarm rules, plant load, risk, soiling and clouds."""
