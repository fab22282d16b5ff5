"""The paper's field pulse on the skyrmion: 100 mT along x for 150 ps, and then on to 1 ns."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fenics_afm as afm

# isort: split
from mpi4py import MPI  # after fenics_afm, which loads its MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
parser.add_argument("--output", type=Path, default="results/pulse", help="the folder (default: %(default)s)")
parser.add_argument("--paper", action="store_true", help="the paper's quadrature and its 500,000 tangent plane steps")
parser.add_argument("--resume", action="store_true", help="go on from the folder's checkpoint")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None

# The paper's disk, 60 nm across and 1 nm thick: its own mesh if that is at hand, or else one like it.
file = Path(__file__).parent / "meshes/nanodisk.vol"
mesh = afm.meshes.read(file) if file.exists() else afm.meshes.disk(diameter=60, thickness=1, size=2)
quadrature = "exact" if args.paper else "nodal"
magnet = afm.Magnet(
    mesh,
    length_unit=1e-9,
    sublattices=2 * [afm.Sublattice(Ms=376e3, alpha=5e-3, gamma=2.21e5)],
    terms=[
        afm.Exchange(A=6.59e-12, A12=0, A0=-6.59e-12, lattice_constant=1e-9, quadrature=quadrature),
        afm.UniaxialAnisotropy(K=0.15e6, axis=(0, 0, 1)),
        afm.DMI.interfacial(3e-3),
    ],
)
magnet.set_m(*afm.states.skyrmion(radius=10))
afm.minimize(magnet)

pulse = afm.waveforms.trapezoid(rise=40e-12, hold=70e-12, fall=40e-12)
magnet.add(afm.Zeeman(B=(0.1, 0, 0), envelope=pulse))
output = afm.Output(
    args.output,
    table_every=1e-12,
    fields_every=50e-12,
    checkpoint_every=100e-12,
    resume=args.resume,
    overwrite=not args.resume,
)
afm.evolve(magnet, 20e-12 if args.quick else 1e-9, afm.TangentPlane(dt=2e-15) if args.paper else None, output=output)

# The paper only plots this, so the figures beside ours are from a separate implementation of its model.
table = afm.load_run(args.output).table
canting = 1e3 * (table["m1_x"] + table["m2_x"])
figures = (0.5996, 1.1873, 1.1850, 1.1891, 0.2995) if args.paper else (0.5509, 1.1165, 1.1223, 1.1149, 0.2801)
rows = [
    [ps, canting[ps], value] for ps, value in zip((20, 40, 60, 100, 140), figures, strict=True) if ps < len(canting)
]
for ps, ours, value in rows:
    say(f"At {ps} ps, 1000 times the mean of (m1 + m2)x is {ours:.4f} (reference {value:.4f})")
worst = max(abs(ours - value) for _, ours, value in rows) / figures[3]
say(f"The largest difference is {worst:.3%} of the plateau.")
if not args.quick:
    say(f"After 250 ps it stays below {np.abs(canting[250:]).max():.1e}.")

figure = Figure(figsize=(10.6, 4.2), layout="constrained")
left, right = figure.subplots(1, 2)
left.plot(table["time"] * 1e12, canting, label="ours")
left.plot(*np.transpose(rows)[[0, 2]], "ko", label="reference")
left.set(xlabel="time (ps)", ylabel="mean (m₁ + m₂)ₓ × 1000", xlim=(0, min(300, len(canting))))
left.legend()
right.plot(table["time"] * 1e12, table["m1_z"])
right.set(xlabel="time (ps)", ylabel="mean m₁z")
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(args.output / "pulse.png", dpi=150)
    print("Picture:", args.output / "pulse.png")
afm.plot.slice(magnet, args.output / "final.png", field="neel")
