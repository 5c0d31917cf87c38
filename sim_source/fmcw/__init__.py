"""Scenes of an FMCW MIMO radar, as raw chirps with their truth."""
