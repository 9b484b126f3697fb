"""The spectral study: how the spectrum shifts with the sky (Zamalloa Jara 2024, chapters 4, 6)."""
