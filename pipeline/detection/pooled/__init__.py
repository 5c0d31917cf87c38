"""The pooled window: a few covariances for each line of range cells. docs/pooled-window.md derives it."""
