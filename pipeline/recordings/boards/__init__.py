"""The settings that a radar board's own configuration file gives."""
