"""The chance of overirradiance in the next ten minutes."""
