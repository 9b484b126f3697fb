"""Findings, tables and figures, for a reader."""
