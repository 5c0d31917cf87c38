"""Thresholds that are calibrated and kept, or measured from the data."""
