"""Internal: the stray field, by Fredkin and Koehler's FEM–BEM method, or for flat films from their charges."""
