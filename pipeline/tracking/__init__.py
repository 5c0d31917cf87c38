"""From peaks to objects, and from objects to tracks. docs/tracks.md explains the method."""
