"""The machine: memory, signals, child processes, locks, and all that differs between Linux, macOS and Windows."""
