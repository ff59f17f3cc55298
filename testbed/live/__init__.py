"""Control of a running simulation: pacing, pausing, and faults injected by an operator."""
