"""Instruments against a reference: agreement, calibration and soiling."""
