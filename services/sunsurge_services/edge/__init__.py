"""The edge agent: instruments in, `readings` out."""
