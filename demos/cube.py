"""The paper's comparison of gradient flows on a cube, from a uniform and from a random start."""

from common import MESHES, cube, options, panels, require, save, say, show_table

import fenics_afm as afm

args = options(__doc__, "cube")
mesh = (
    afm.meshes.box((-0.5, -0.5, -0.5), (0.5, 0.5, 0.5), 0.125) if args.quick else afm.meshes.read(MESHES / "cube.vol")
)
magnet = cube(mesh)
figure, (left, right) = panels(2)


def relax(name, flow, axes):
    output = afm.Output(args.output / name.replace(" ", "_"), table_every=5, overwrite=True)
    result = afm.minimize(magnet, flow, output=output)
    table = afm.load_run(output.folder).table
    axes.plot(table["iteration"] + 1, table["energy"], label=name.partition(" ")[2])
    return result


# The state stays uniform, so the metric and the mesh do not matter.
rows = []
for name, theta, paper in [
    ("decoupled", (1, 0, 0), "-111.38 in 275"),
    ("coupled", (1, 0.5, 0.5), "not printed"),
    ("theta3=1", (1, 0.5, 1), "-111.59 in 249"),
]:
    magnet.set_m((1, 0, 0), (0, 1, 0))
    result = relax(f"uniform {name}", afm.GradientFlow(tau=1e-3, tol=1e-4, metric="lumped", theta=theta), left)
    errors = magnet.constraint_errors()
    rows.append(
        [name, f"{result.energy:.6f}", result.iterations, paper, errors.linf, errors.l1, magnet.projected_energy()]
    )
show_table("Uniform start", ["flow", "energy", "iterations", "paper", "err_Linf", "err_L1", "projected"], rows)
say("The paper's 'coupled' column is the flow with theta3 = 1, not the 1/2 of its algorithm.")

# The paper's random state is not known, so only the pattern can agree.
PAPER = {
    "L2": ("-182.36, 231, 0.668", "-182.70, 252, 0.670"),
    "lumped": ("-158.04, 231, 0.433", "-158.03, 254, 0.428"),
    "H1": ("-100.38, 13713, 0.00251", "-100.38, 13718, 0.00251"),
}
rows = []
for metric, printed in PAPER.items():
    for flow, paper in zip((afm.GradientFlow.coupled, afm.GradientFlow.decoupled), printed, strict=True):
        magnet.set_m(*afm.states.random(seed=1))
        result = relax(
            f"random {flow.__name__} {metric}", flow(tau=1e-3, tol=30 if args.quick else 1e-4, metric=metric), right
        )
        measured = result.energy, result.iterations, magnet.constraint_errors().l1
        rows.append([flow.__name__, metric, *measured, paper, magnet.projected_energy()])
show_table("Random start", ["flow", "metric", "energy", "iterations", "err_L1", "paper", "projected"], rows)

left.set(title="Uniform start", xlabel="iteration", ylabel="energy")
right.set(title="Random start", xlabel="iteration", ylabel="energy", xscale="log")
left.legend()
right.legend(loc="lower left", fontsize="x-small")
save(figure, args.output / "energies.png")
require(args.quick or all(abs(row[-1] + 100) < 1e-3 for row in rows), "every flow reaches a minimiser")
