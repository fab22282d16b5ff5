"""The paper's use of the tangent plane scheme as a minimiser on the cube, for less and less damping."""

import warnings

from common import cube, options, panels, require, save, say, show_table

import fenics_afm as afm

args = options(__doc__, "llg_minimizer")
warnings.filterwarnings("ignore", "The mesh is too coarse")  # there is no wall to resolve
# The state stays uniform, except at α = 1/16 and τ = 1e-3, where a coarser mesh lets the solver's errors grow.
mesh = afm.meshes.box((-0.5, -0.5, -0.5), (0.5, 0.5, 0.5), size=0.25)
cases = [
    (1, 1e-3, "-112.26 in 310"),
    (2, 1e-3, "-126.64 in 334"),
    (4, 1e-3, "-160.60 in 600"),
    (8, 1e-3, "-214.79 in 2954"),
    (16, 1e-3, "-998.44 in 46698"),
    (16, 1e-4, ""),
    (16, 2e-5, ""),
]
figure, axes = panels()
rows = []
for inverse, tau, paper in cases[: 3 if args.quick else None]:
    magnet = cube(mesh, alpha=1 / inverse)
    magnet.set_m((1, 0, 0), (0, 1, 0))
    output = afm.Output(args.output / f"alpha_{inverse}_tau_{tau}", table_every=round(2e-3 / tau), overwrite=True)
    result = afm.minimize(magnet, afm.TangentPlane(dt=tau, tol=1e-4), output=output, max_iterations=200_000)
    errors, side = magnet.constraint_errors(), "+e" if magnet.mean_m()[0].sum() > 0 else "-e"
    rows.append([f"1/{inverse}", tau, f"{result.energy:.6f}", result.iterations, paper, errors.linf, errors.l1, side])
    table = afm.load_run(output.folder).table
    axes.semilogx(tau * table["iteration"][1:], table["energy"][1:], label=f"α = 1/{inverse}, τ = {tau:g}")

show_table(
    "Tangent plane scheme until rest",
    ["alpha", "tau", "energy", "iterations", "paper", "err_Linf", "err_L1", "m1"],
    rows,
)
say("The minimum is -100. The rest is the growth of |m|, which a smaller tau removes.")
axes.set(xlabel="time", ylabel="energy", ylim=(-300, 60))
axes.legend()
save(figure, args.output / "energies.png")
require(args.quick or abs(result.energy + 100) < 5, "the smallest tau ends near the minimum")
