"""Simulated radar scenes, as a source of frames."""
