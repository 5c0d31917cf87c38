"""Statistics, thresholds, windows and kernels: arrays in, arrays out, and no I/O."""
