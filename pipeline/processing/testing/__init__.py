"""From a frame's snapshots to its tests, with repairs for damaged data."""
