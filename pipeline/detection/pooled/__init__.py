"""The pooled window: a few covariances for each line of range cells. docs/methods.md derives it."""
