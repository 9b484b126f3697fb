"""Readers for the files that stations produce."""
