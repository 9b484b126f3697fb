"""Equations on arrays: the sun, the clear sky, spectra, the atmosphere, PV and satellite views."""
