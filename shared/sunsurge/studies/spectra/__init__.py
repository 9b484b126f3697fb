"""How the spectrum shifts with the sky: chapters 4 and 6 of Zamalloa Jara (2024)."""
