"""An adaptive neuro-fuzzy inference system (Jang 1993) that estimates irradiance from weather."""
