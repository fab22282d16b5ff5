"""Internal: file formats, as plain arrays on one process."""
