"""From readings to clear-sky levels, sky classes and events."""
