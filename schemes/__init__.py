"""One package a scheme: its cast of controllers, its plant and its summary."""
