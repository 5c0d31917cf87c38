"""Laws, thresholds, Pd and design answers."""
