"""Relaxes a skyrmion on a curved cap of two materials, meshed from a .geo file."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fenics_afm as afm

# isort: split
from mpi4py import MPI  # after fenics_afm, which loads its MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
parser.add_argument("--output", type=Path, default="results/curved_sample", help="the folder (default: %(default)s)")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None


GEOMETRY = """
// A spherical cap, 3 nm thick, whose crown is of a softer material than its brim. Lengths are in nm.
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 50, Pi/4, Pi/2};
Sphere(2) = {0, 0, 0, 47};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
Cylinder(4) = {0, 0, 0, 0, 0, 60, 20};
BooleanIntersection(5) = {Volume{3};}{Volume{4};};
BooleanDifference(6) = {Volume{3}; Delete;}{Volume{4}; Delete;};
Coherence;
Physical Volume("crown") = {5};
Physical Volume("brim") = {6};
"""
if MPI.COMM_WORLD.rank == 0:
    (args.output / "cap.geo").write_text(GEOMETRY)


def outward(x):
    return x  # the sphere is centred on the origin, and axes are normalised


magnet = afm.Magnet(
    afm.meshes.read(args.output / "cap.geo", size=2.5 if args.quick else 1.3),
    length_unit=1e-9,
    sublattices=2 * [afm.Sublattice(Ms={"crown": 376e3, "brim": 450e3})],
    terms=[
        afm.Exchange(A=6.59e-12, A0=-6.59e-12, lattice_constant=1e-9),
        afm.UniaxialAnisotropy(K={"crown": 0.15e6, "brim": 0.3e6}, axis=outward),
        afm.DMI.interfacial({"crown": 1.8e-3, "brim": 1e-3}, normal=outward),
    ],
)
say(magnet)
magnet.set_m(*afm.states.skyrmion(radius=14))
result = afm.minimize(magnet, output=afm.Output(args.output, overwrite=True))
say(f"Converged in {result.iterations} iterations: {result.reason}.")
for name in ("crown", "brim"):
    volume, dmi, neel_z = magnet.mesh.volume(name), magnet.energies(name)["dmi"], magnet.mean_neel(name)[2]
    say(f"The {name}: {volume:.0f} nm³, DMI energy {dmi:.4g} J, mean Néel z {neel_z:.4f}")

afm.plot.slice(magnet, args.output / "section.png", field="neel", normal="y", arrows=40)
say(f"Picture: {args.output / 'section.png'}")

# A plane cuts only a ring from a cap, so the view from above is drawn from the snapshot's arrays.
state = magnet.snapshot()
radius, neel = np.linalg.norm(state.points, axis=1), state.field("neel")
top, normal_part = radius > 49.99, (neel * state.points).sum(axis=1) / radius
figure = Figure(figsize=(6, 4.2), layout="constrained")
axes = figure.subplots()
image = axes.tripcolor(*state.points[top, :2].T, normal_part[top], shading="gouraud", cmap="RdBu_r", vmin=-1, vmax=1)
few = np.flatnonzero(top)[np.unique(np.round(state.points[top, :2] / 3.5), axis=0, return_index=True)[1]]
axes.quiver(*state.points[few, :2].T, *neel[few, :2].T, pivot="mid", scale=25)
angles = np.linspace(0, 2 * np.pi, 100)
axes.plot(20 * np.cos(angles), 20 * np.sin(angles), "w--")
axes.set(xlabel="x (nm)", ylabel="y (nm)", aspect="equal", title="From above; the crown is dashed")
figure.colorbar(image, label="Néel vector along the normal")
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(args.output / "from_above.png", dpi=150)
    print("Picture:", args.output / "from_above.png")
