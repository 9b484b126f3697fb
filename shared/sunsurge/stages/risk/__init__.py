"""The probability of overirradiance in the next minutes."""
