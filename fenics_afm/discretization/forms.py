"""From a term's UFL form to its contribution to the energy's gradient."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.corealg.multifunction import MultiFunction

from ..plumbing import parallel
from .body import Body
from .jit import compile_form
from .operator import Operator

Action = Callable[[np.ndarray], np.ndarray]


@dataclass(eq=False)
class Contribution:
    """A term on the mesh. Its gradient at m is `matrix` m + `vector` + `action`(m).

    Solvers see only this. What is at most quadratic sits in `matrix` and `vector` and is assembled once.
    """

    matrix: Operator
    vector: np.ndarray | None = None
    action: Action | None = None
    """What has no stored matrix, since it is not linear or not sparse."""
    action_jacobian: Callable[[np.ndarray], Operator] | None = None
    """The derivative of `action` at a state. None means that `action` is linear."""
    energy: Callable[[np.ndarray], float] | None = None
    """None for a torque or noise."""
    regional_energy: Callable[[np.ndarray, np.ndarray], float] | None = None
    """The energy of a state in a mask of cells."""
    noise_strength: np.ndarray | None = None
    """The standard deviation of a white-noise gradient, at each vertex and sublattice."""
    noise_seed: int = 0

    def gradient(self, m: np.ndarray) -> np.ndarray:
        out = self.matrix.apply(m)
        if self.vector is not None:
            out += self.vector
        if self.action is not None:
            out += self.action(m)
        return out


class _PerMetre(MultiFunction):
    def __init__(self, inverse_length: Any) -> None:
        super().__init__()
        self._inverse_length = inverse_length

    expr = MultiFunction.reuse_if_untouched

    def grad(self, _: Any, operand: Any) -> Any:
        return self._inverse_length * ufl.grad(operand)


def _weighted(form: ufl.Form, weight: Callable[[str], Any]) -> ufl.Form:
    return ufl.Form(
        [integral.reconstruct(weight(integral.integral_type()) * integral.integrand()) for integral in form.integrals()]
    )


def in_si(form: ufl.Form, body: Body) -> ufl.Form:
    """Make derivatives per metre and measures in metres, so that no term deals with mesh units."""
    length = body.units.length
    measures = {"cell": body.function(length**3), "exterior_facet": body.function(length**2)}
    if unknown := {integral.integral_type() for integral in form.integrals()} - set(measures):
        raise ValueError(f"A term has an integral of type {unknown.pop()!r}. Use ufl.dx, ufl.ds or sample.nodal_dx.")
    scaled = map_integrand_dags(_PerMetre(body.function(1 / length)), apply_algebra_lowering(form))
    return _weighted(scaled, measures.__getitem__)


def integrate(form: ufl.Form, body: Body, cells: np.ndarray) -> float:
    """The part of a functional that lies in a mask of cells."""
    indicator = body.function(cells.astype(float))
    compiled = compile_form(_weighted(form, lambda _: indicator), body.comm)
    return float(parallel.total(body.comm, dolfinx.fem.assemble_scalar(compiled)))


def from_gradient(forms: Sequence[ufl.Form], body: Body) -> Contribution:
    """`forms` holds one linear form for each sublattice."""
    space, m = body.space, body.m
    residuals = {row: form for row, form in enumerate(map(expand_derivatives, forms)) if not form.empty()}
    blocks = {
        (row, column): block
        for row, form in residuals.items()
        for column, function in enumerate(m)
        if function in form.coefficients()
        and not (block := expand_derivatives(ufl.derivative(form, function, ufl.TrialFunction(space.V)))).empty()
    }
    compiled = {row: compile_form(form, space.comm) for row, form in residuals.items()}
    scratch = dolfinx.la.vector(space.index_map, 3)

    def gradient(state: np.ndarray) -> np.ndarray:
        space.write(state, m)
        out = np.zeros_like(state)
        for row, form in compiled.items():
            scratch.array[:] = 0
            dolfinx.fem.assemble_vector(scratch.array, form)
            scratch.scatter_reverse(dolfinx.la.InsertMode.add)
            out[:, row] = scratch.array.reshape(-1, 3)[: space.size]
        return out

    def derivative(state: np.ndarray) -> Operator:
        space.write(state, m)
        return body.assembler(blocks)

    if any(set(m) & set(block.coefficients()) for block in blocks.values()) or _switches_on(m, residuals.values()):
        return Contribution(body.assembler.zero, action=gradient, action_jacobian=derivative)
    vector = gradient(np.zeros((space.size, len(m), 3)))
    if parallel.anywhere(space.comm, ~np.isfinite(vector)):
        raise ValueError("A term's form is infinite or NaN. Check its coefficients.")
    return Contribution(body.assembler(blocks), vector if parallel.anywhere(space.comm, vector) else None)


def _switches_on(m: Sequence[dolfinx.fem.Function], forms: Iterable[ufl.Form]) -> bool:
    """A conditional in m can have a constant derivative without being linear."""
    conditions = (c for form in forms for c in ufl.algorithms.extract_type(form, ufl.classes.Condition))
    return any(set(m) & set(ufl.algorithms.extract_coefficients(condition)) for condition in conditions)


def from_energy(form: ufl.Form, body: Body) -> Contribution:
    space, m = body.space, body.m
    form = in_si(form, body)
    contribution = from_gradient([ufl.derivative(form, function, ufl.TestFunction(space.V)) for function in m], body)
    compiled = compile_form(form, space.comm)
    matrix, vector = contribution.matrix, contribution.vector

    def assembled(state: np.ndarray) -> float:
        space.write(state, m)
        return float(parallel.total(space.comm, dolfinx.fem.assemble_scalar(compiled)))

    def quadratic(state: np.ndarray) -> float:
        energy = constant + (space.dot(matrix.apply(state), state) / 2 if matrix else 0.0)
        return energy if vector is None else energy + space.dot(vector, state)

    def regional(state: np.ndarray, cells: np.ndarray) -> float:
        space.write(state, m)
        return integrate(form, body, cells)

    constant = 0.0 if contribution.action else assembled(np.zeros((space.size, len(m), 3)))
    contribution.energy, contribution.regional_energy = assembled if contribution.action else quadratic, regional
    return contribution
