"""Internal: the elastic body, its quadratic displacement, and the coupling of that to m."""
