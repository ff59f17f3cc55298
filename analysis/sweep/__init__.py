"""Parameter sweeps: their plan, workers, store, table and plot."""
