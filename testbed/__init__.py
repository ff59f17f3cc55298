"""The world that controllers live in: hub, clock, faults, journal, runtimes and containers."""
