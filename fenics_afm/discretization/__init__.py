"""Internal: the P1 space, assembled operators, the tangent space and linear solvers."""
