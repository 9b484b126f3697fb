"""The satellite service: scenes in, `clouds` out."""
