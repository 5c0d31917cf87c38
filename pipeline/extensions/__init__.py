"""Plug-ins, and optional packages."""
