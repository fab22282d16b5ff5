"""muMAG standard problem 3: the size of cube at which the flower and the vortex have the same energy."""

import numpy as np
from common import options, panels, require, save, show_table

import fenics_afm as afm

args = options(__doc__, "mumag3")
Ms, A = 8e5, 13e-12
Km = afm.MU0 * Ms**2 / 2
exchange_length = np.sqrt(A / Km)

# One unit cube serves every size, through length_unit, so its boundary matrix is built once.
mesh = afm.meshes.box((-0.5, -0.5, -0.5), (0.5, 0.5, 0.5), size=1 / (6 if args.quick else 28))
starts = {"flower": (0, 0, 1), "vortex": lambda x: (0.1 * np.exp(-20 * (x[1] ** 2 + x[2] ** 2)), -x[2], x[1])}
sizes, energies = np.array([8.3, 8.45, 8.6]), {name: [] for name in starts}
for size in sizes:
    terms = [afm.Exchange(A), afm.UniaxialAnisotropy(0.1 * Km, axis=(0, 0, 1)), afm.StrayField()]
    magnet = afm.Magnet(mesh, size * exchange_length, [afm.Sublattice(Ms)], terms)
    for name, start in starts.items():
        magnet.set_m(start)
        result = afm.minimize(magnet, afm.LBFGS(tol=1e-4))
        energies[name].append(result.energy / (Km * magnet.length_unit**3))
        if size == sizes[-1]:
            afm.plot.slice(magnet, args.output / f"{name}.png", normal="x", component="x", at=0.3, arrows=14)

flower, vortex = (np.polynomial.Polynomial.fit(sizes, energies[name], 1) for name in starts)
crossing = (flower - vortex).roots()[0]
rows = [["size / exchange length", crossing, 8.47], ["energy / Km V", flower(crossing), 0.3027]]
show_table("The crossing", ["", "ours", "published"], rows)

figure, axes = panels()
for name, values in energies.items():
    axes.plot(sizes, values, "o-", label=name)
axes.plot(8.47, 0.3027, "k*", label="published crossing")
axes.set(xlabel="edge / exchange length", ylabel="energy / Kₘ V")
axes.legend()
save(figure, args.output / "crossing.png")
require(args.quick or [abs(ours / published - 1) < 0.01 for _, ours, published in rows], "the crossing, to 1 %")
