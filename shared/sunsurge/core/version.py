"""The release. It lives here so that no layer need import the package's root."""

__version__ = "0.1.0"
