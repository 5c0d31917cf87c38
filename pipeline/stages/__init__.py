"""The source, detector and sink loops, and their supervisor."""
