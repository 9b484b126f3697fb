"""Detect and study solar overirradiance."""
