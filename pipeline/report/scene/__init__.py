"""The scene that the report and the live page open with: tracks and their peaks, seen from above if that can be."""
