"""One measurement of films, stacks, barriers or elasticity, in a process of its own: features.py NAME [ARGUMENTS]."""

import json
import sys
import time

import numpy as np
from devices import antiferromagnet, run
from measure import PULSE, peak_gigabytes, timed

import fenics_afm as afm


def box(sides, size):
    return afm.meshes.box((0, 0, 0), sides, size, right_angled=True)


def disk(diameter, thickness, size, D):
    terms = [
        afm.Exchange(6.59e-12, 0, -6.59e-12, 1e-9),
        afm.UniaxialAnisotropy(0.15e6, (0, 0, 1)),
        afm.DMI.interfacial(D),
    ]
    mesh = afm.meshes.disk(diameter, thickness, size, layers=1)
    return afm.Magnet(mesh, 1e-9, 2 * [afm.Sublattice(376e3, 5e-3)], terms, uniform="z")


def pulse(thickness):
    """Picoseconds 2 to 100 of the paper's pulse."""
    magnet = disk(60, thickness, 2, 3e-3)
    magnet.set_m(*afm.states.skyrmion(10))
    afm.minimize(magnet)
    magnet.add(PULSE)
    afm.evolve(magnet, 1e-12)
    seconds, steps = np.median([run(magnet, 100e-12)[:2] for _ in range(7)], axis=0)
    afm.evolve(magnet, 100e-12)
    return {"milliseconds": seconds / 99 * 1e3, "steps": steps, "plateau": magnet.mean_m().sum(axis=0)[0]}


def mumag4():
    terms = [afm.Exchange(13e-12), afm.StrayField(progress=False)]
    magnet = afm.Magnet(box((500, 125, 3), 5), 1e-9, [afm.Sublattice(800e3, 0.02, 2.211e5)], terms, uniform="z")
    magnet.set_m((1, 0.25, 0.1))
    afm.minimize(magnet, progress=False)
    magnet.add(afm.Zeeman((-24.6e-3, 4.3e-3, 0)))
    run(magnet, 1e-13)
    return run(magnet, 1e-9, output=afm.Output("run", table_every=1e-12))[0]


def build(count):
    terms = [afm.Exchange(1e-11)]

    def make(mesh):
        return afm.Magnet(mesh, 1e-9, [afm.Sublattice(8e5)], terms, uniform="z", periodic="xy")

    make(box((2, 2, 1), 1))
    mesh = box((count, count, 1), 1)
    return {"vertices": mesh.num_vertices, "seconds": timed(lambda: make(mesh))}


def step_ratio(magnet, plain):
    """Turns alternate, since the machine's speed drifts."""
    turns = [[np.divide(*run(own, 2e-12, afm.RungeKutta())[:2]) for own in (magnet, plain)] for _ in range(6)]
    return np.median([first / second for first, second in turns[1:]])


def steps():
    mesh = afm.meshes.stack({"low": 6, "high": 2}, 2, sides=(88, 88), right_angled=True)
    plain, ratios = antiferromagnet(mesh, 0), {}
    sublattices = [afm.Sublattice({"low": 4e5, "high": Ms}, 0.01) for Ms in (8e5, 0)]
    stack = afm.Magnet(mesh, 1e-9, sublattices, [*plain.terms, afm.InterlayerExchange("high", "low", 1e-3)])
    stack.set_m(*afm.states.domain_wall(12.5))
    ratios["A ferromagnet on an antiferromagnet, over the antiferromagnet alone"] = step_ratio(stack, plain)
    pattern, anisotropy = (
        1e-3 * np.diag([1.0, 0, -0.3])[..., None],
        antiferromagnet(mesh, 0, afm.UniaxialAnisotropy(1e3, (1, 0, 0))),
    )
    for name, term in {
        "A given strain, over an anisotropy": afm.Magnetoelastic(1e6, 1e6, lambda x: pattern * np.sin(x[0] / 20)),
        "The same with an envelope": afm.Magnetoelastic(
            1e6, 1e6, lambda x: pattern * np.sin(x[0] / 20), envelope=afm.waveforms.sine(1e10)
        ),
        "The same as a function of x and t": afm.Magnetoelastic(
            1e6, 1e6, lambda x, t: pattern * np.sin(x[0] / 20 - 6e10 * t)
        ),
    }.items():
        ratios[name] = step_ratio(antiferromagnet(mesh, 0, term), anisotropy)
    return ratios


def barrier(size):
    magnet, route = disk(80, 1, size, 1.2e-3), [afm.states.skyrmion(12, center=(x, 0)) for x in range(8, 56, 8)]
    clock = time.perf_counter()
    path = afm.minimum_energy_path(
        magnet, afm.states.skyrmion(12), afm.states.uniform((0, 0, -1)), through=route, progress=False
    )
    assert path.converged
    return {
        "vertices": magnet.mesh.num_vertices,
        "iterations": path.iterations,
        "barrier": path.barrier,
        "seconds": time.perf_counter() - clock,
    }


def elastic(count):
    """A cube. The second state's solve has no set-up in it."""
    magnet = antiferromagnet(box(3 * [2 * count], 2), count, afm.Magnetoelastic(-6e6, 9e6))
    found = {"vertices": magnet.mesh.num_vertices}
    found["setup"] = timed(lambda: (magnet.add(afm.Elasticity(270e9, 125e9, 105e9)), magnet.energy()))
    magnet.set_m(*afm.states.vortex(10, center=(count, count)))
    return found | {"solve": timed(magnet.energy), "memory": peak_gigabytes()}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*map(json.loads, sys.argv[2:]))))
