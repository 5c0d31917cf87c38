"""The wire format, ZeroMQ links, resending and ordering."""
