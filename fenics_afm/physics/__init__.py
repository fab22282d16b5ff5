"""Internal: the sum of the terms, the equation of motion, the state, and what is measured on it."""
