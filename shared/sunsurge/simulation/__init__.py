"""Invented weather, for the demo and for tests. Nothing here is a measurement."""
