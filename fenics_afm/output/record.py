"""Describes a run's parameters, and names those in which two runs differ."""

import dataclasses
import hashlib
import json
import math
import platform
import weakref
from typing import Any

import dolfinx
import numpy as np

from .._version import __version__
from ..physics.model import Model
from ..physics.system import System
from ..plumbing import parallel
from ..plumbing.descriptions import describe
from ..plumbing.stack import MPI, PETSc
from ..terms.base import ExchangeKind

_described: weakref.WeakKeyDictionary[Model, str] = weakref.WeakKeyDictionary()


def versions() -> dict[str, str]:
    return {
        "fenics-afm": __version__,
        "Python": platform.python_version(),
        "DOLFINx": dolfinx.__version__,
        "PETSc": ".".join(map(str, PETSc.Sys.getVersion())),
        "NumPy": np.__version__,
        "MPI": "{} {}.{}.{}".format(MPI.get_vendor()[0], *MPI.get_vendor()[1]),
    }


def parameters(system: System) -> dict[str, Any]:
    terms = {}
    for name, term in system.model.named.items():
        if term.exchange in (None, ExchangeKind.INTRALATTICE):  # the exchange is described once
            plain = {key: value for key, value in vars(term.term).items() if not key.startswith("_")}
            terms[name] = describe(term.term) | ({} if dataclasses.is_dataclass(term.term) else describe(plain))
    unit = system.units.length if system.model.units.si else None
    ties = {"uniform": system.body.uniformity.name, "periodic": system.body.periodicity.name}
    ties = {key: name for key, name in ties.items() if name}
    return {"length_unit": unit, "sublattices": describe(system.sublattices), "terms": terms, **ties}


def extend_history(system: System, *call: object) -> None:
    """Add a call that has changed the state to the digest of how that state came about."""
    if system.model not in _described:
        _described[system.model] = _rounded(parameters(system))
    text = system.history + _described[system.model] + _rounded(describe(call))
    system.history = hashlib.sha256(text.encode()).hexdigest()[:16]


def _rounded(described: Any) -> str:
    return repr(json.loads(json.dumps(described), parse_float=lambda digits: f"{float(digits):.8g}"))


def fingerprints(system: System, ids: np.ndarray) -> dict[str, float]:
    """Numbers that change when a function, a region or a user's form does, which `parameters` cannot show.

    `ids` are the numbers that the run has for this rank's vertices.
    """
    model, body, space = system.model, system.body, system.space
    state = model.normalized(space.random((model.count, 3), 1, ids))
    weights = space.random((model.count, 3), 2, ids) ** 2
    arrays = {
        "Ms": body.moment,
        "gamma": body.gyration * body.per_moment,
        "alpha": body.friction / body.gyration,
    }
    arrays = {name: array[..., None] for name, array in {**arrays, "pinned": body.mobile}.items()}
    for name, term in model.named.items():
        contribution = term.contribution
        if contribution.noise_strength is not None:
            arrays[name] = contribution.noise_strength[..., None]
        # A compressed operator's last digits vary by machine, and a field that moves is compared at one time.
        elif (
            (not contribution.actions or contribution.action_jacobian)
            and not contribution.peak
            and not contribution.dense_jacobian
        ):
            arrays[name] = contribution.gradient(state)
    elastic = model.solid.fingerprints(state) if model.solid else {}
    # The offset makes the sum see signs, and the square keeps it clear of cancellation.
    sizes = {name: parallel.largest(space.comm, np.abs(array)) for name, array in arrays.items()}
    return elastic | {
        name: math.sqrt(space.dot(weights, np.broadcast_to((array + sizes[name]) ** 2, weights.shape)))
        for name, array in arrays.items()
    }
