"""muMAG standard problem 4, field 1: a permalloy strip reverses."""

import argparse
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fenics_afm as afm

# isort: split
from mpi4py import MPI  # after fenics_afm, which loads its MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
parser.add_argument("--output", type=Path, default="results/mumag4", help="the folder (default: %(default)s)")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None

mesh = afm.meshes.box((0, 0, 0), (500, 125, 3), size=12.5 if args.quick else 5, right_angled=True)
terms = [afm.Exchange(13e-12), afm.StrayField()]
magnet = afm.Magnet(mesh, 1e-9, [afm.Sublattice(Ms=800e3, alpha=0.02, gamma=2.211e5)], terms, uniform="z")

magnet.set_m((1, 0.25, 0.1))
afm.minimize(magnet)
s_state = magnet.mean_m()[0]
afm.plot.slice(magnet, args.output / "s_state.png", component="y", arrows=40)

magnet.add(afm.Zeeman(B=(-24.6e-3, 4.3e-3, 0)))
clock = time.perf_counter()
output = afm.Output(args.output, table_every=1e-12, fields_every=138e-12, overwrite=True)
afm.evolve(magnet, 0.2e-9 if args.quick else 1e-9, output=output)
seconds = time.perf_counter() - clock
say(f"{magnet.time * 1e9:g} ns took {seconds:.0f} s on {magnet.comm.size} rank(s), with {mesh.num_vertices} vertices.")

run = afm.load_run(args.output)
picoseconds, mx = run.table["time"] * 1e12, run.table["m1_x"]
after = np.argmax(mx < 0)
crossing = np.interp(0, mx[[after, after - 1]], picoseconds[[after, after - 1]])
say(f"The S-state has mean mx {s_state[0]:.4f} and my {s_state[1]:.4f} (published 0.967 and 0.125).")
say(f"The mean of mx first crosses zero at {crossing:.1f} ps (published 138.3).")

figure = Figure(figsize=(6, 4.2), layout="constrained")
axes = figure.subplots()
for axis in "xyz":
    axes.plot(picoseconds, run.table[f"m1_{axis}"], label=f"m{axis}")
axes.plot(138.3, 0, "k*", label="published crossing")
axes.set(xlabel="time (ps)", ylabel="mean m")
axes.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(args.output / "reversal.png", dpi=150)
    print("Picture:", args.output / "reversal.png")
afm.plot.slice(run.frame(1), args.output / "at_138_ps.png", component="y", arrows=40)
