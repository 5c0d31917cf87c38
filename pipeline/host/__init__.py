"""All that differs between Linux, macOS and Windows. Each route is chosen by what the system has."""
