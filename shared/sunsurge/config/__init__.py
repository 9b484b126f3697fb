"""The settings of a network, one module for each table of its TOML file."""
