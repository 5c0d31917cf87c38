"""Which snapshots train which cell, and with what weight."""
