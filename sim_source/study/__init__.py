"""Performance studies: exact curves, Monte Carlo points through the kernel, and their pictures."""
