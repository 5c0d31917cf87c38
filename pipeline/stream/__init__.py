"""Frames, their wire format, and ZeroMQ links."""
