"""Solves for the current in a cross of an Mn₂Au-like antiferromagnet, and switches its Néel vector with it."""

import argparse
from pathlib import Path

import fenics_afm as afm

# isort: split
import dolfinx.fem.petsc
import ufl
from mpi4py import MPI  # after fenics_afm, which loads its MPI
from petsc4py import PETSc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
parser.add_argument("--output", type=Path, default="results/cross_switching", help="the folder (default: %(default)s)")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None


def potential(mesh, source, drain):
    """For 1 V between two contacts, each a UFL condition on the surface. A large conductance holds them there."""
    V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    u, v, result = ufl.TrialFunction(V), ufl.TestFunction(V), dolfinx.fem.Function(V)
    high, low = (ufl.conditional(contact, 1e8, 0) for contact in (source, drain))
    matrix = dolfinx.fem.petsc.assemble_matrix(
        dolfinx.fem.form(ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx + (high + low) * u * v * ufl.ds)
    )
    matrix.assemble()
    right = dolfinx.fem.petsc.assemble_vector(dolfinx.fem.form(high * v * ufl.ds))
    right.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    solver = PETSc.KSP().create(mesh.comm)
    solver.setOperators(matrix)
    solver.setType("cg")
    solver.setTolerances(rtol=1e-12)
    solver.solve(right, result.x.petsc_vec)
    result.x.scatter_forward()
    return result


length = 1200
mesh = afm.meshes.cross(length, width=400, thickness=10, size=35 if args.quick else 15)
magnet = afm.Magnet(
    mesh,
    length_unit=1e-9,
    sublattices=2 * [afm.Sublattice(Ms=784e3, alpha=0.01)],
    terms=[
        afm.Exchange(A=10e-12, A0=-28.22e-12, lattice_constant=0.3328e-9),
        afm.UniaxialAnisotropy(-2.75e6, (0, 0, 1), quadrature="nodal"),
        afm.CubicAnisotropy(3.92e3),
    ],
    uniform="z",
)
magnet.set_m(*afm.states.uniform((1, 0, 0)))
x, written = ufl.SpatialCoordinate(mesh), []
for axis in (0, 1):
    # The current gives the sublattices opposite fields across it: 8 mT where it fills an arm.
    flow = -length * ufl.grad(potential(mesh, x[axis] < 1 - length / 2, x[axis] > length / 2 - 1))
    B = 8e-3 * ufl.cross(ufl.as_vector((0, 0, 1)), flow)
    pulse = afm.waveforms.trapezoid(rise=2e-12, hold=25e-12, fall=2e-12, start=magnet.time)
    magnet.add(current := afm.Zeeman([B, -B], pulse))
    afm.evolve(magnet, magnet.time + 35e-12)
    magnet.remove(current)
    written.append(magnet.mean_neel("center"))
    say(f"After a pulse along {'xy'[axis]}, the Néel vector in the centre is {written[-1].round(2) + 0}.")
    afm.plot.slice(magnet, args.output / f"after_{'xy'[axis]}.png", field="neel", component="direction")
say(f"Picture: {args.output / 'after_x.png'}")
