"""Internal: the magnetostatic potential by Fredkin and Koehler's FEM–BEM method."""
