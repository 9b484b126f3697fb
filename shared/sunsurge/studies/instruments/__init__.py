"""The instrument study: how a sensor agrees with its reference, its calibration and its soiling."""
