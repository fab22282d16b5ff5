"""Each term's field and energy density at the vertices."""

import numpy as np

from ..discretization.gathering import gatherer
from ..magnet import Magnet, system_of


def term_fields(magnet: Magnet) -> dict[str, np.ndarray]:
    """Each term's B in tesla, of shape (vertices, sublattices, 3), with the vertices as in `magnet.snapshot()`."""
    system = system_of(magnet)
    system.require_complete()
    model, m, collect, fields = system.model, system.state(), gatherer(system.space), {}
    for name, term in model.named.items():
        if term.contribution.noise_strength is None:
            factor = -model.amplitude(term, system.time) * system.body.per_moment[..., None]
            fields[name] = collect(factor * term.contribution.gradient(m))
    return system.comm.bcast(fields)


def energy_densities(magnet: Magnet) -> dict[str, np.ndarray]:
    """Each term's energy density in J/m³, at the vertices of `magnet.snapshot()`. Its integral is the term's energy.

    A vertex has the mean around it, and an energy of a surface or interface is spread over the cells beside that.
    The elastic and kinetic energies are left out, since their body may be larger than the magnet.
    """
    system = system_of(magnet)
    system.require_complete()
    model, m, space, densities = system.model, system.state(), system.space, {}
    for name, term in model.named.items():
        if term.contribution.nodal_energies:
            energies = model.amplitude(term, system.time) * term.contribution.nodal_energies(m)
            densities[name] = gatherer(space)(energies / (space.weights * system.units.length**3))
    return system.comm.bcast(densities)
