"""The service that retrieves the atmosphere from live spectra."""
