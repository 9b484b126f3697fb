"""The console and its API, served from the archive."""
