"""Spectral integrals, the average photon energy, and extrapolation to broadband."""
