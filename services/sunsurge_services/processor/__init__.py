"""The processor: `readings` and `clouds` in, everything detected out."""
