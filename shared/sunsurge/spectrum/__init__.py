"""Spectral irradiance: APE, bands, extrapolation and the atmosphere behind them."""
