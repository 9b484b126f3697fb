"""Cloudless transmittance models, and the retrieval of the atmosphere from a spectrum."""
