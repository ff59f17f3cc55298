"""Where controllers run: inside the hub's process, or each in a process of its own."""
