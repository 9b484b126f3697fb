"""The alarm rules."""
