"""The detector and the stages put together, for a live stream and for a whole record."""
