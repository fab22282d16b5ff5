"""Internal: tables, fields, checkpoints and the folder of a run."""
