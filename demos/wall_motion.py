"""A domain wall under damping-like torque: linear at first, and then held below the magnons' speed."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fenics_afm as afm

# isort: split
from mpi4py import MPI  # after fenics_afm, which loads its MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
parser.add_argument("--output", type=Path, default="results/wall_motion", help="the folder (default: %(default)s)")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None

GAMMA = 1.7595e11  # rad/(s T)
Ms, A, A12, A0, a, K = 400e3, 10e-12, -5e-12, -25e-12, 0.35e-9, 64e3
material = [afm.Exchange(A, A12, A0, lattice_constant=a), afm.UniaxialAnisotropy(K, axis=(0, 0, 1))]
B_E, B_A = -4 * A0 / (a**2 * Ms), 2 * K / Ms  # the exchange and anisotropy fields
SOFT = (2 * A - A12) / Ms
width, magnon_speed = np.sqrt(SOFT / B_A), GAMMA * np.sqrt(2 * B_E * SOFT)


def speed(alpha, current_density, length):
    mesh = afm.meshes.box((0, 0, 0), (length, 1, 1), size=1)
    magnet = afm.Magnet(mesh, 1e-9, 2 * [afm.Sublattice(Ms, alpha, GAMMA * afm.MU0)], material)
    magnet.set_m(*afm.states.domain_wall(width * 1e9, center=(100, 0, 0)))
    magnet.add(
        afm.SpinOrbitTorque.from_current(
            (0, 1, 0), current_density=current_density, spin_hall_angle=0.044, thickness=2e-9
        )
    )
    inertia, positions = 1 / (2 * alpha * GAMMA * B_E), []  # the time that the wall takes to get up to speed
    for time in (7 * inertia, 8 * inertia):
        afm.evolve(magnet, time)
        positions.append(magnet.mean_neel()[2] * length / 2)
    return np.diff(positions)[0] * 1e-9 / inertia


def slow_speed(alpha, current_density):
    torque_field = 1.054571817e-34 * 0.044 * current_density / (2 * 1.602176634e-19 * Ms * 2e-9)
    return np.pi * width * GAMMA * torque_field / (2 * alpha)


def closed_form(slow):
    return slow / np.hypot(1, slow / magnon_speed)  # the wall's width contracts by the Lorentz factor


# The fastest wall travels 700 nm, and must stay clear of the wire's end.
drives = [1e12] if args.quick else [1e11, 2.5e11, 5e11, 1e12, 1.5e12]
cases = [(0.1, 1e12, 220), *((0.001, J, 1000) for J in drives)]
rows = [[alpha, J, speed(alpha, J, length), closed_form(slow_speed(alpha, J))] for alpha, J, length in cases]
say(f"The magnons' speed is {magnon_speed:.0f} m/s.")
for row in rows:
    say("alpha = {:g}, J = {:.1e} A/m²: {:.1f} m/s (closed form {:.1f})".format(*row))

figure = Figure(figsize=(6, 4.2), layout="constrained")
axes = figure.subplots()
currents, (_, J, ours, _) = np.linspace(0, 1.6e12, 200), np.transpose(rows[1:])
axes.plot(currents / 1e12, closed_form(slow_speed(0.001, currents)) / 1e3, label="closed form")
axes.plot(J / 1e12, ours / 1e3, "o", label="ours, α = 0.001")
axes.axhline(magnon_speed / 1e3, color="grey", linestyle="--", label="magnon speed")
axes.set(xlabel="current density (TA/m²)", ylabel="speed (km/s)")
axes.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(args.output / "speed.png", dpi=150)
    print("Picture:", args.output / "speed.png")
