"""From peaks to objects, and from objects to tracks. docs/methods.md explains the method."""
