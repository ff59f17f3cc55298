"""The dispatch scheme."""
