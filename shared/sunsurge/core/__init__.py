"""What every layer shares: array types, time, errors and channels."""
