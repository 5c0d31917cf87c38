"""Settings, the layers that they are merged from, and the names by which detectors are chosen."""
