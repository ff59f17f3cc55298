"""What runs one controller: its assignment, the driver that calls it, and its worker process."""
