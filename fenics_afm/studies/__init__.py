"""Internal: the loops that users call, which join a method to a magnet and its output."""
