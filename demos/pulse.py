"""The paper's field pulse on the skyrmion: 100 mT along x for 150 ps, and then on to 1 ns."""

import numpy as np
from common import nanodisk, options, panels, require, save, say, show_table

import fenics_afm as afm

args = options(
    __doc__,
    "pulse",
    paper="the paper's quadrature and its 500,000 tangent plane steps, in place of the default method",
    resume="go on from the folder's checkpoint",
)
magnet = nanodisk("exact" if args.paper else "nodal")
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
show_table("Mean (m1 + m2)x times 1000", ["time (ps)", "ours", "reference"], rows)
worst = max(abs(ours - value) for _, ours, value in rows) / figures[3]
say(f"The largest difference is {worst:.3%} of the plateau.")
if not args.quick:
    say(f"After 250 ps it stays below {np.abs(canting[250:]).max():.1e}.")

figure, (left, right) = panels(2)
left.plot(table["time"] * 1e12, canting, label="ours")
left.plot(*np.transpose(rows)[[0, 2]], "ko", label="reference")
left.set(xlabel="time (ps)", ylabel="mean (m₁ + m₂)ₓ × 1000", xlim=(0, min(300, len(canting))))
left.legend()
right.plot(table["time"] * 1e12, table["m1_z"])
right.set(xlabel="time (ps)", ylabel="mean m₁z")
save(figure, args.output / "pulse.png")
afm.plot.slice(magnet, args.output / "final.png", field="neel")
require(worst < (0.005 if args.paper else 0.002), "the reference pulse")
