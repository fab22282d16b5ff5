"""Internal: the linear algebra of the tangent spaces, which the methods share."""
