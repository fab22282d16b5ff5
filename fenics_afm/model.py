"""The sum of a magnet's terms, as solvers see it: gradients and Hessians, and no term's identity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import parallel
from .discretization.forms import Action, Contribution
from .discretization.operator import Operator
from .discretization.sample import Sample
from .terms.base import Term
from .waveforms import Envelope, Waveform


@dataclass(frozen=True, eq=False)
class Part:
    term: Term
    name: str
    share: Contribution
    stiff: int | None

    @property
    def envelope(self) -> Envelope | None:
        return getattr(self.term, "envelope", None)


@dataclass(frozen=True)
class Hessian:
    """The derivative of the gradient: a sparse part, and the actions of the parts that have no matrix."""

    sparse: Operator
    actions: Sequence[Action]

    def dense(self, v: np.ndarray) -> np.ndarray:
        return sum((action(v) for action in self.actions), np.zeros_like(v))

    def __call__(self, v: np.ndarray) -> np.ndarray:
        return sum((action(v) for action in self.actions), self.sparse.apply(v))


def discretize(term: Term, sample: Sample) -> list[Part]:
    if not isinstance(term, Term):
        raise TypeError(f"{term!r} is not a term. Give an instance of one, such as Zeeman(B=(0, 0, 1)).")
    envelope = getattr(term, "envelope", None)
    if envelope is not None and not callable(envelope):
        raise TypeError(f"envelope = {envelope!r} must be a function of time, such as those in waveforms.")
    return [Part(term, part.name, part._discretize(sample), part._stiff) for part in term._parts(sample)]


class Model:
    """States have the shape (vertices, sublattices, 3), and gradients are dE/dm at the vertices."""

    def __init__(self, sample: Sample, parts: Sequence[Part]) -> None:
        self.sample, self.space, self.comm, self.units = sample, sample._space, sample._comm, sample._units
        self.count, self.parts = sample._count, tuple(parts)
        self._zero = Operator(self.space, self.count)
        steady = [part.share for part in parts if part.envelope is None]
        self._matrix = sum((share.matrix for share in steady), self._zero)
        self._vector = [share.vector for share in steady if share.vector is not None]
        self._vector = [np.sum(self._vector, axis=0)] if len(self._vector) > 1 else self._vector
        self._remainders = [share.remainder for share in steady if share.remainder is not None]
        self.driven = [part for part in parts if part.envelope is not None]

    @cached_property
    def named(self) -> dict[str, Part]:
        """Repeated names get a number."""
        named: dict[str, Part] = {}
        for part in self.parts:
            name, number = part.name, 1
            while name in named:
                number += 1
                name = f"{part.name}_{number}"
            named[name] = part
        return named

    def amplitude(self, part: Part, time: float) -> float:
        envelope = part.envelope
        if envelope is None:
            return 1.0
        if type(envelope).__module__ == Waveform.__module__:  # ours cannot fail, so ranks need not confer
            return envelope(time)
        with parallel.collective(self.comm):
            value = envelope(time)
            if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf" or not math.isfinite(value):
                raise ValueError(
                    f"The envelope of {part.name} is {value!r} at time {time:g}. It must be one finite number."
                )
        return float(value)

    def gradient(self, m: np.ndarray, time: float, out: np.ndarray | None = None) -> np.ndarray:
        out, axpy = self._matrix.apply(m, out), self.space.kernels.axpy
        for vector in self._vector:
            axpy(out.size, 1.0, vector, out)
        for remainder in self._remainders:
            out += remainder(m)
        for part in self.driven:
            if amplitude := self.amplitude(part, time):
                share = part.share
                fixed = not share.matrix and share.vector is not None
                axpy(out.size, amplitude, share.vector if fixed else share.gradient(m), out)
        return out

    def energies(self, m: np.ndarray, time: float, cells: np.ndarray | None = None) -> dict[str, float]:
        energies = {}
        for name, part in self.named.items():
            whole, regional = part.share.energy, part.share.regional_energy
            if whole and regional:
                amplitude = self.amplitude(part, time)
                energies[name] = amplitude and amplitude * (whole(m) if cells is None else regional(m, cells))
        return energies

    def hessian(self, m: np.ndarray, time: float) -> Hessian:
        sparse, dense = self._zero, []
        for part in self.parts:
            share, amplitude = part.share, self.amplitude(part, time)
            sparse += amplitude * share.matrix
            if share.remainder_matrix:
                sparse += amplitude * share.remainder_matrix(m)
            elif share.remainder:
                dense.append(share.remainder)
        return Hessian(sparse, dense)

    def stiff(self, *weights: float) -> Operator:
        """The Hessians of the intralattice, inhomogeneous and homogeneous exchange, weighted and summed."""
        return sum((weights[p.stiff] * p.share.matrix for p in self.parts if p.stiff is not None), self._zero)

    def tangential(self, m: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Project `vectors` in place onto the directions in which m can move."""
        self.space.kernels.project(m.size // 3, m, self.sample._mobile, vectors)
        return vectors

    def normalized(self, m: np.ndarray) -> np.ndarray:
        """Normalise in place."""
        self.space.kernels.normalize(m.size // 3, m)
        return m

    def longest(self, vectors: np.ndarray, scale: np.ndarray | None = None) -> float:
        """The longest of the vectors times `scale`, which by default leaves out those that are pinned."""
        scale = self.sample._mobile if scale is None else scale
        return parallel.largest(self.comm, self.space.kernels.longest(vectors.size // 3, vectors, scale))

    @cached_property
    def _per_moment(self) -> np.ndarray:
        return 1 / self.sample._moment

    def field_strength(self, gradient: np.ndarray) -> float:
        """The largest field, in tesla, that a gradient stands for."""
        return self.longest(gradient, self._per_moment)

    def torque(self, m: np.ndarray, time: float) -> float:
        """The largest |m × B|, in tesla."""
        return self.field_strength(self.tangential(m, self.gradient(m, time)))

    @cached_property
    def stiffest_field(self) -> float:
        """About the largest field that tilting one vertex by a radian meets. Rounding in the field scales with it."""
        diagonal = np.abs(self.stiff(1, 1, 0).at_vertices(summed=False)).sum(axis=2)
        local = np.abs(self.stiff(0, 0, 1).at_vertices(summed=True)).sum(axis=2)
        return max(0.0, parallel.largest(self.comm, 2 * (diagonal + local) * self._per_moment))

    @property
    def least_torque(self) -> float:
        """A torque that is well above the rounding error of the field."""
        return 1e-14 * self.stiffest_field

    @property
    def noises(self) -> list[Contribution]:
        return [part.share for part in self.parts if part.share.noise_strength is not None]

    def require_energy(self, what: str, time: float) -> None:
        """Refuse terms that act now and have no energy."""
        for part in self.parts:
            if part.share.energy is None and self.amplitude(part, time):
                raise ValueError(f"{what} needs an energy, and {part.name} has none. Remove that term, or use evolve.")

    def require_no_noise(self, what: str) -> None:
        if self.noises:
            raise ValueError(f"{what} cannot integrate thermal noise. Name no method, or use RungeKutta().")

    def corners(self) -> list[float]:
        waveforms = (part.envelope for part in self.driven if isinstance(part.envelope, Waveform))
        return sorted({float(corner) for waveform in waveforms for corner in waveform.corners()})

    def max_step(self, time: float) -> float:
        """A plain function says nothing of its shape, so it is sampled finely."""
        blind = 1e-13 if self.units.si else 1e-2
        envelopes = (part.envelope for part in self.driven)
        return min((e.max_step(time) if isinstance(e, Waveform) else blind for e in envelopes), default=math.inf)
