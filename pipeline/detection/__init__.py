"""Statistics, thresholds, windows, steering and kernels: arrays in, arrays out."""
