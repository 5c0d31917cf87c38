"""From the tests that crossed a threshold to peaks."""
