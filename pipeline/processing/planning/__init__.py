"""From the settings and the first data to a plan."""
