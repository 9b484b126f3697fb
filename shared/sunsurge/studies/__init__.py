"""Analyses of whole records, each giving tables, findings and figures."""
