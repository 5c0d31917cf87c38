"""Whether a raw FMCW capture is what its configuration says. docs/health.md explains the marks of a mismatch."""
