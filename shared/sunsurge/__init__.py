"""Detect and study solar overirradiance."""

__version__ = "0.1.0"
