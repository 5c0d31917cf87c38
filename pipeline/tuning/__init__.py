"""Choosing thresholds and settings from a user's own recording: the work of `calibrate` and `tune`."""
