"""From one frame to one Result, with no sockets."""
