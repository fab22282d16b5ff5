"""Relaxes a skyrmion on a curved cap of two materials, meshed from a .geo file."""

import numpy as np
from common import MESHES, options, panels, require, save, say, show_table

import fenics_afm as afm

args = options(__doc__, "curved_sample")


def outward(x):
    return x  # the sphere is centred on the origin, and axes are normalised


magnet = afm.Magnet(
    afm.meshes.read(MESHES / "cap.geo", size=2.5 if args.quick else 1.3),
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
rows = [
    [name, magnet.mesh.volume(name), magnet.energies(name)["dmi"], magnet.mean_neel(name)[2]]
    for name in ("crown", "brim")
]
show_table("By region", ["region", "volume (nm³)", "DMI energy (J)", "mean Néel z"], rows)

afm.plot.slice(magnet, args.output / "section.png", field="neel", normal="y", arrows=40)
say(f"Picture: {args.output / 'section.png'}")

# A plane cuts only a ring from a cap, so the view from above is drawn from the snapshot's arrays.
state = magnet.snapshot()
radius, neel = np.linalg.norm(state.points, axis=1), state.field("neel")
top, normal_part = radius > 49.99, (neel * state.points).sum(axis=1) / radius
figure, axes = panels()
image = axes.tripcolor(*state.points[top, :2].T, normal_part[top], shading="gouraud", cmap="RdBu_r", vmin=-1, vmax=1)
few = np.flatnonzero(top)[np.unique(np.round(state.points[top, :2] / 3.5), axis=0, return_index=True)[1]]
axes.quiver(*state.points[few, :2].T, *neel[few, :2].T, pivot="mid", scale=25)
angles = np.linspace(0, 2 * np.pi, 100)
axes.plot(20 * np.cos(angles), 20 * np.sin(angles), "w--")
axes.set(xlabel="x (nm)", ylabel="y (nm)", aspect="equal", title="From above; the crown is dashed")
figure.colorbar(image, label="Néel vector along the normal")
save(figure, args.output / "from_above.png")
require(normal_part.max() > 0.9, "the skyrmion survives")
