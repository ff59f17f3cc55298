"""The hub: virtual time, message routing, faults, and the record of a run."""
