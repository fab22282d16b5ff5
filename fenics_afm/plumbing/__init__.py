"""Internal: what knows nothing of magnets, such as MPI, errors, signals and the cache."""
