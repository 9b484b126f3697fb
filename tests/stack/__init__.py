"""Real servers as local processes, for the tests and for `make stack`."""
