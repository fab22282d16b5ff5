"""A domain wall under damping-like torque: linear at first, and then held below the magnons' speed."""

import numpy as np
from common import B_A, B_E, GAMMA, SOFT, antiferromagnet, options, panels, require, save, show_table

import fenics_afm as afm

args = options(__doc__, "wall_motion")
width, magnon_speed = np.sqrt(SOFT / B_A), GAMMA * np.sqrt(2 * B_E * SOFT)


def speed(alpha, current_density, length):
    magnet = antiferromagnet(afm.meshes.box((0, 0, 0), (length, 1, 1), size=1), alpha)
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
    torque_field = 1.054571817e-34 * 0.044 * current_density / (2 * 1.602176634e-19 * 400e3 * 2e-9)
    return np.pi * width * GAMMA * torque_field / (2 * alpha)


def closed_form(slow):
    return slow / np.hypot(1, slow / magnon_speed)  # the wall's width contracts by the Lorentz factor


# The fastest wall travels 700 nm, and must stay clear of the wire's end.
drives = [1e12] if args.quick else [1e11, 2.5e11, 5e11, 1e12, 1.5e12]
cases = [(0.1, 1e12, 220), *((0.001, J, 1000) for J in drives)]
rows = [[alpha, J, speed(alpha, J, length), closed_form(slow_speed(alpha, J))] for alpha, J, length in cases]
show_table(f"Speed in m/s; the magnons' is {magnon_speed:.0f}", ["alpha", "J (A/m²)", "ours", "closed form"], rows)

figure, axes = panels()
currents, (_, J, ours, _) = np.linspace(0, 1.6e12, 200), np.transpose(rows[1:])
axes.plot(currents / 1e12, closed_form(slow_speed(0.001, currents)) / 1e3, label="closed form")
axes.plot(J / 1e12, ours / 1e3, "o", label="ours, α = 0.001")
axes.axhline(magnon_speed / 1e3, color="grey", linestyle="--", label="magnon speed")
axes.set(xlabel="current density (TA/m²)", ylabel="speed (km/s)")
axes.legend()
save(figure, args.output / "speed.png")
require([abs(ours / exact - 1) < 0.01 for *_, ours, exact in rows], "the closed form, to 1 %")
