"""What is done with runs: log queries, audit, comparison, report, dashboard and sweeps."""
