"""muMAG standard problem 4, field 1: a permalloy strip reverses."""

import time

import numpy as np
from common import options, panels, require, save, say, show_table

import fenics_afm as afm

args = options(__doc__, "mumag4")
# One layer of cells would miss a tenth of the S-state's my: the potential peaks in the middle of the side faces.
mesh = afm.meshes.box((0, 0, 0), (500, 125, 3), size=15 if args.quick else 5, layers=1 if args.quick else 2)
magnet = afm.Magnet(
    mesh, 1e-9, [afm.Sublattice(Ms=800e3, alpha=0.02, gamma=2.211e5)], [afm.Exchange(13e-12), afm.StrayField()]
)

magnet.set_m((1, 0.25, 0.1))
afm.minimize(magnet)
s_state = magnet.mean_m()[0]
afm.plot.slice(magnet, args.output / "s_state.png", component="y", arrows=40)

magnet.add(afm.Zeeman(B=(-24.6e-3, 4.3e-3, 0)))
clock = time.perf_counter()
output = afm.Output(args.output, table_every=1e-12, fields_every=138e-12, overwrite=True)
afm.evolve(magnet, 0.2e-9 if args.quick else 1e-9, afm.RungeKutta(tol=1e-4), output=output)
seconds = time.perf_counter() - clock
say(f"{magnet.time * 1e9:g} ns took {seconds:.0f} s on {magnet.comm.size} rank(s), with {mesh.num_vertices} vertices.")

run = afm.load_run(args.output)
picoseconds, mx = run.table["time"] * 1e12, run.table["m1_x"]
after = np.argmax(mx < 0)
crossing = np.interp(0, mx[[after, after - 1]], picoseconds[[after, after - 1]])
rows = [["S-state mx", s_state[0], 0.967], ["S-state my", s_state[1], 0.125], ["mx = 0 at (ps)", crossing, 138.3]]
show_table("Field 1", ["", "ours", "published"], rows)

figure, axes = panels()
for axis in "xyz":
    axes.plot(picoseconds, run.table[f"m1_{axis}"], label=f"m{axis}")
axes.plot(138.3, 0, "k*", label="published crossing")
axes.set(xlabel="time (ps)", ylabel="mean m")
axes.legend()
save(figure, args.output / "reversal.png")
afm.plot.slice(run.frame(1), args.output / "at_138_ps.png", component="y", arrows=40)
require(args.quick or abs(crossing / 138.3 - 1) < 0.02, "the crossing time, to 2 %")
