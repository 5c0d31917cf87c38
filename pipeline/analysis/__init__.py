"""What a run's results add up to, and whether they can be trusted."""
