"""A scheme for Gridlet: car chargers share one connection."""
