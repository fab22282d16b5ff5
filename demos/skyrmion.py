"""Forms the paper's skyrmion in an antiferromagnetic nanodisk, from a noisy start."""

import time

from common import nanodisk, options, require, say, show_table

import fenics_afm as afm

args = options(__doc__, "skyrmion", hypre="precondition the flows with hypre's BoomerAMG in place of ILU")
solver = afm.LinearSolver(preconditioner="hypre" if args.hypre else "ilu")
start = afm.states.perturbed(afm.states.skyrmion(radius=10, width=1e-3), amplitude=0.3, seed=1)
unit = afm.MU0 * 376e3**2 * 1e-27  # the paper's unit of energy

# The default minimiser, with the paper's quadrature of the a0 term and then with the default one.
rows = []
for quadrature, reference in (("exact", "-422104.13, -0.5515"), ("nodal", "-427378.31, -0.3468")):
    magnet = nanodisk(quadrature)
    magnet.set_m(*start)
    clock = time.perf_counter()
    result = afm.minimize(magnet)
    seconds = f"{time.perf_counter() - clock:.2f}"
    rows.append(
        [quadrature, f"{result.energy / unit:.2f}", magnet.mean_m()[0, 2], reference, result.iterations, seconds]
    )
show_table("Converged minimiser", ["quadrature", "energy", "mean m1z", "reference", "iterations", "seconds"], rows)
afm.plot.slice(magnet, args.output / "skyrmion.png")
say(f"Topological charge {magnet.topological_charge():.3f}: the edge is tilted, so it is not whole.")

# The paper's decoupled flow stops short of that state, after some 17,000 iterations.
PAPER = {"L2": (-4.362, 17552, 95.1), "lumped": (-4.287, 17704, 44.2), "H1": (-4.256, 17784, 23.4)}
magnet, rows = nanodisk("exact"), []
for metric, paper in PAPER.items():
    magnet.set_m(*start)
    result = afm.minimize(
        magnet, afm.GradientFlow.decoupled(tau=1e-3, tol=3 if args.quick else 1e-3, metric=metric, solver=solver)
    )
    ours = result.energy / unit / 1e5, result.iterations, magnet.constraint_errors().l1
    rows.append([metric, *(value for pair in zip(ours, paper, strict=True) for value in pair)])
    afm.plot.slice(magnet, args.output / f"flow_{metric}.png")
    close = [abs(a / b - 1) < tolerance for a, b, tolerance in zip(ours, paper, (0.003, 0.15, 0.1), strict=True)]
    require(args.quick or close, f"the paper's figures for {metric}, {paper}, with {ours}")
title = "Decoupled flow, stopped early by --quick" if args.quick else "Decoupled flow"
show_table(title, ["metric", "energy/1e5", "paper", "iterations", "paper", "err_L1", "paper"], rows)
say(f"\nPicture: {args.output / 'skyrmion.png'}")
