"""The low-voltage feeder of the `cooperative` scheme: its network, AC power flow and objectives."""
