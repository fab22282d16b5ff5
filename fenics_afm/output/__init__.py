"""Internal: what a run writes and when, and how it is resumed and loaded."""
