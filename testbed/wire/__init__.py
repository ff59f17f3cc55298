"""The connection between the hub and a controller's process: frames, sockets and keys."""
