"""A skyrmion in a synthetic antiferromagnet runs straight. In two parallel layers it veers."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fenics_afm as afm

# isort: split
from mpi4py import MPI  # after fenics_afm, which loads its MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
parser.add_argument(
    "--output", type=Path, default="results/synthetic_skyrmion", help="the folder (default: %(default)s)"
)
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None

size = 3 if args.quick else 1.5
mesh = afm.meshes.stack({"bottom": 1, "spacer": 1, "top": 1}, size, sides=(90, 90), right_angled=True)
paths, angles = {}, {}
for name, sign in (("antiparallel", -1), ("parallel", 1)):
    magnet = afm.Magnet(
        mesh,
        length_unit=1e-9,
        sublattices=[afm.Sublattice(Ms=580e3, alpha=0.3)],
        terms=[
            afm.Exchange(15e-12),
            afm.UniaxialAnisotropy(0.5e6, (0, 0, 1)),
            afm.DMI.interfacial(3.1e-3),
            afm.InterlayerExchange("bottom", "top", J1=sign * 1e-3),
        ],
        regions=["bottom", "top"],
        uniform="z",
        periodic="xy",
    )
    layers = [afm.states.skyrmion(10, center=(-20, 0), polarity=own, sublattices=1) for own in (1, sign)]
    magnet.set_m({"bottom": layers[0], "top": layers[1]})
    afm.minimize(magnet)
    magnet.add(afm.SpinOrbitTorque((0, 1, 0), damping_like=-0.02))
    paths[name] = []
    for time in np.linspace(0, 2e-11 if args.quick else 2e-10, 9):
        afm.evolve(magnet, time)
        paths[name].append(afm.analysis.skyrmion_position(magnet, region="bottom"))
    dx, dy = paths[name][-1] - paths[name][3]
    angles[name] = np.degrees(np.arctan(dy / dx))
    speed = np.hypot(dx, dy) * 1e-9 / (magnet.time * 5 / 8)
    say(f"With {name} layers it moves at {speed:.0f} m/s, {angles[name]:.1f}° off the track.")

figure = Figure(figsize=(6, 4.2), layout="constrained")
axes = figure.subplots()
for name, path in paths.items():
    axes.plot(*np.transpose(path), "o-", label=f"{name} layers")
axes.set(xlabel="x (nm)", ylabel="y (nm)")
axes.set_aspect("equal", "datalim")
axes.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(args.output / "paths.png", dpi=150)
    print("Picture:", args.output / "paths.png")
