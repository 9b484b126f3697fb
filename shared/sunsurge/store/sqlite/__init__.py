"""The catalog in one SQLite file. No other part of the archive knows SQL."""
