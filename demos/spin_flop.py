"""A field along the easy axis flops an antiferromagnet, although its torque on the antiparallel state is zero."""

import numpy as np
from common import B_A, B_E, antiferromagnet, options, panels, require, save, show_table

import fenics_afm as afm

args = options(__doc__, "spin_flop")
magnet = antiferromagnet(afm.meshes.box((0, 0, 0), (4, 4, 4), size=2))
magnet.set_m(*afm.states.uniform((0, 0, 1)))

# The two phases coexist over only 11 mT, so the steps are fine there.
flop, equal = np.sqrt(B_A * (2 * B_E + B_A)), np.sqrt(B_A * (2 * B_E - B_A))
up = np.concatenate([[0, 15, 30, 35], np.linspace(36.13, 36.15, 5 if args.quick else 41), [37, 45, 60]])
table = afm.sweep(magnet, np.outer([*up, *up[::-1]], (0, 0, 1)), path=args.output / "table.csv", overwrite=True)

B, total, flopped = table["B_z"], table["m1_z"] + table["m2_z"], np.abs(table["neel_z"]) < 0.5
gain = table["energy"][: len(up)] - table["energy"][len(up) :][::-1]  # of the way up over the way down
both = ~flopped[: len(up)] & flopped[len(up) :][::-1]
rows = [
    ["flops, going up", B[flopped.argmax()], flop],
    ["equal energies", np.interp(0, gain[both], up[both]), equal],
    ["returns, going down", B[flopped].min(), equal**2 / flop],
]
show_table("Fields in T", ["", "ours", "closed form"], [[name, f"{a:.4f}", f"{b:.4f}"] for name, a, b in rows])

figure, (left, right) = panels(2)
for axes in (left, right):
    axes.plot(B[: len(up)], total[: len(up)], "^-", label="going up")
    axes.plot(B[len(up) :], total[len(up) :], "v-", label="going down")
    axes.plot([0, 60], [0, 120 / (2 * B_E - B_A)], "k", linewidth=0.7, label="flopped, closed form")
    axes.axvline(flop, color="grey", linestyle="--", label="predicted flop")
    axes.set(xlabel="B (T)", ylabel="(m₁ + m₂)z")
right.set(xlim=(36.13, 36.15), ylim=(-0.002, 0.02), xticks=[36.13, 36.14, 36.15])
left.legend()
save(figure, args.output / "spin_flop.png")
require([abs(ours / exact - 1) < 1e-3 for _, ours, exact in rows], "the closed forms")
