"""Describes a run's parameters, and names those in which two runs differ."""

import dataclasses
import hashlib
import json
import math
import platform
import weakref
from collections.abc import Iterator, Mapping
from typing import Any

import dolfinx
import numpy as np

from .. import parallel
from .._compat import MPI, PETSc
from .._version import __version__
from ..magnet import Magnet
from ..model import Model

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


def describe(value: Any) -> Any:
    """`value` in terms that JSON holds, with nothing that changes from one process to the next."""
    if isinstance(value, np.ndarray | np.generic):
        return describe(value.tolist()) if value.size < 100 else "array"  # a long one may be one rank's share
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {str(key): describe(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [describe(entry) for entry in value]
    kind = {"type": type(value).__name__.strip("_")}
    if dataclasses.is_dataclass(value):
        return kind | {f.name: describe(getattr(value, f.name)) for f in dataclasses.fields(value) if f.compare}
    return "function" if callable(value) else kind


def parameters(magnet: Magnet) -> dict[str, Any]:
    terms = {}
    for name, part in magnet._model.named.items():
        if not part.stiff:  # the exchange is described once, under its first part
            plain = {key: value for key, value in vars(part.term).items() if not key.startswith("_")}
            terms[name] = describe(part.term) | ({} if dataclasses.is_dataclass(part.term) else describe(plain))
    unit = magnet.length_unit if magnet._model.units.si else None
    return {"length_unit": unit, "sublattices": describe(magnet.sublattices), "terms": terms}


def extend_history(magnet: Magnet, *call: object) -> None:
    """Add a call that has changed the state to the digest of how that state came about."""
    if magnet._model not in _described:
        _described[magnet._model] = _rounded(parameters(magnet))
    text = magnet._history + _described[magnet._model] + _rounded(describe(call))
    magnet._history = hashlib.sha256(text.encode()).hexdigest()[:16]


def _rounded(described: Any) -> str:
    return repr(json.loads(json.dumps(described), parse_float=lambda digits: f"{float(digits):.8g}"))


def fingerprints(magnet: Magnet, ids: np.ndarray) -> dict[str, float]:
    """Numbers that change when a function, a region or a user's form does, which `parameters` cannot show.

    `ids` are the numbers that the run has for this rank's vertices.
    """
    model, sample, space = magnet._model, magnet._sample, magnet._space
    state = model.normalized(space.random((model.count, 3), 1, ids))
    weights = space.random((model.count, 3), 2, ids) ** 2
    arrays = {
        "Ms": sample._moment,
        "gamma": sample._gyration / sample._moment,
        "alpha": sample._friction / sample._gyration,
    }
    arrays = {name: array[..., None] for name, array in {**arrays, "pinned": sample._mobile}.items()}
    for name, part in model.named.items():
        share = part.share
        if share.noise_strength is not None:
            arrays[name] = share.noise_strength[..., None]
        elif share.remainder is None or share.remainder_matrix:  # a compressed operator's last digits vary by machine
            arrays[name] = share.gradient(state)
    # The offset makes the sum see signs, and the square keeps it clear of cancellation.
    sizes = {name: parallel.largest(space.comm, np.abs(array)) for name, array in arrays.items()}
    return {
        name: math.sqrt(space.dot(weights, np.broadcast_to((array + sizes[name]) ** 2, weights.shape)))
        for name, array in arrays.items()
    }


def differences(old: Any, new: Any, rtol: float = 0.0, name: str = "") -> Iterator[tuple[str, Any, Any]]:
    """The name, old value and new value of each entry that differs."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            # A setting that a later release adds to a class is no change.
            if key in old or "type" not in old:
                inner = f"{name}.{key}".lstrip(".")
                yield from differences(old.get(key, "absent"), new.get(key, "absent"), rtol, inner)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(pair[0], pair[1], rtol, f"{name}[{index}]")
    elif isinstance(old, float) and isinstance(new, float):
        if not math.isclose(old, new, rel_tol=rtol) and not (math.isnan(old) and math.isnan(new)):
            yield name, old, new
    elif old != new:
        yield name, old, new
