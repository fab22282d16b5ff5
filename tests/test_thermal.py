"""Many separate particles in one mesh, against Boltzmann's distribution."""

import numpy as np
import pytest
from helpers import COMM, crooked, grid
from scipy.integrate import quad

import fenics_afm as afm
from fenics_afm.meshes.raw import RawMesh, distribute

KT = 1.380649e-23 * 300
COUNT, VOLUME = 300, 6**3 / 6 * 1e-27


def particles():
    corners = 6 * np.vstack([np.zeros(3), np.eye(3)])
    points = (corners + 10 * np.arange(COUNT)[:, None, None] * np.eye(3)[0]).reshape(-1, 3)
    return distribute(COMM, lambda: RawMesh(points, np.arange(4 * COUNT).reshape(-1, 4)), "particles")


def sample(magnet, method, interval, measure):
    """The mean and its standard error, from the spread between the independent particles."""
    values = []
    for step in range(4, 16):
        afm.evolve(magnet, step * interval, method)
        values.append(measure(magnet.snapshot().m).reshape(COUNT, -1).mean(axis=1))
    each = np.mean(values, axis=0)
    assert each.std() / np.sqrt(COUNT) < 0.01
    return pytest.approx(each.mean(), abs=3.5 * each.std() / np.sqrt(COUNT))


@pytest.mark.parametrize("dt", [1e-13, 5e-14])
def test_free_spins_follow_langevins_function(dt):
    """With no exchange each vertex is a spin with a quarter of its particle's volume."""
    sublattices, B = [afm.Sublattice(1e6, 1.0), afm.Sublattice(5e5, 0.5, 3e5)], 1.0
    magnet = afm.Magnet(particles(), 1e-9, sublattices, [afm.Zeeman((0, 0, B)), afm.ThermalNoise(300, seed=1)])
    magnet.set_m((0, 0, 1), (0, 0, 1))
    x = np.array([1e6, 5e5]) * VOLUME / 4 * B / KT
    langevin = 1 / np.tanh(x) - 1 / x
    # The product has this mean only if the sublattices are independent.
    assert langevin.prod() == sample(magnet, afm.RungeKutta(dt=dt), 5e-12, lambda m: m[:, 0, 2] * m[:, 1, 2])


@pytest.mark.parametrize("dt", [None, 2e-14])
def test_antiferromagnetic_pairs_follow_boltzmann(dt):
    """Whatever the weak exchange between vertices does, m1 . m2 has the weight exp(-J m1 . m2)."""
    terms = [afm.Exchange(1e-16, 0, -2.5e-13, 1e-9), afm.ThermalNoise(300, seed=2)]
    magnet = afm.Magnet(particles(), 1e-9, 2 * [afm.Sublattice(2e5, 0.7)], terms)
    magnet.set_m((0, 0, 1), (0, 0, -1))
    J = 1e6 * VOLUME / 4 / KT
    expected = quad(lambda c: c * np.exp(-J * c), -1, 1)[0] / quad(lambda c: np.exp(-J * c), -1, 1)[0]
    assert expected == sample(magnet, afm.RungeKutta(dt=dt), 1e-12, lambda m: (m[:, 0] * m[:, 1]).sum(axis=1))


def test_a_coupled_particle_obeys_equipartition():
    """At low temperature each of the two directions of each spin holds kT/2."""
    terms = [afm.Exchange(1e-11, -2e-12, -1e-12, 1e-9), afm.UniaxialAnisotropy(1e6, (0, 0, 1))]
    magnet = afm.Magnet(crooked(6, 4), 1e-9, [afm.Sublattice(4e5, 0.5), afm.Sublattice(3e5, 0.3)], terms)
    magnet.set_m(*afm.states.uniform())
    ground, energies = magnet.energy(), []
    magnet.add(afm.ThermalNoise(3, seed=3))
    for step in range(10, 70):
        afm.evolve(magnet, step * 1e-13, afm.RungeKutta(dt=1e-15))
        energies.append((magnet.energy() - ground) / (250 * KT / 100))
    assert np.mean(energies) == pytest.approx(1, abs=3.5 / np.sqrt(250 * 60 / 2))


def test_the_seed_decides():
    def final(seed):
        magnet = afm.Magnet(
            grid((4, 4, 4), (2, 1, 1)), 1e-9, [afm.Sublattice(4e5, 0.1)], [afm.ThermalNoise(300, seed=seed)]
        )
        magnet.set_m((0, 0, 1))
        afm.evolve(magnet, 1e-12)
        return magnet.snapshot().m

    assert np.array_equal(final(1), final(1))
    assert np.abs(final(1) - final(2)).max() > 0.01
