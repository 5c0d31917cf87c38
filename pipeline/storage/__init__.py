"""Cube readers and the run file."""
