"""The nanodisk pulse in magnum.np, the finite-difference peer that runs on a CPU.

It has no sublattices, so they are two layers, too far apart for exchange, joined by one extra field.
Usage: magnumnp_pulse.py [PICOSECONDS]. The last line is the wall time per simulated picosecond.
"""

import sys
import time

import numpy as np
import torch
from magnumnp import (
    ExchangeField,
    InterfaceDMIField,
    LLGSolver,
    Mesh,
    State,
    UniaxialAnisotropyField,
    constants,
    set_log_level,
)

set_log_level(40)
N, H, MS, until = 30, 2e-9, 376e3, int(sys.argv[1]) if sys.argv[1:] else 100
state = State(Mesh((N, N, 2), (H, H, 1e-3), origin=(-N * H / 2, -N * H / 2, 0)))
x, y, _ = state.mesh.SpatialCoordinate()
r = torch.hypot(x, y)
inside = (r < 30e-9).unsqueeze(-1)
state.material = {
    "Ms": MS * inside,
    "A": 6.59e-12 * inside,
    "Ku": 0.15e6 * inside,
    "Ku_axis": [0, 0, 1],
    "Di": 3e-3 * inside,
    "alpha": 5e-3,
}


class Interlattice:
    def h(self, state):
        return -4 * 6.59e-12 / 1e-18 / (constants.mu_0 * MS) * state.m.flip(2)


class Pulse:
    def h(self, state):
        h = torch.zeros_like(state.m)
        h[..., 0] = np.interp(float(state.t), [0, 40e-12, 110e-12, 150e-12], [0, 0.1, 0.1, 0]) / constants.mu_0
        return h


terms = [ExchangeField(), UniaxialAnisotropyField(), InterfaceDMIField(), Interlattice()]
angle = 2 * torch.atan(torch.sinh(r / 6e-9) / np.sinh(13 / 6))
best = None
for sense in (1, -1):  # whichever chirality its DMI sign favours
    m = torch.stack([sense * angle.sin() * x / r, sense * angle.sin() * y / r, angle.cos()], -1) * inside
    m[:, :, 1] *= -1
    state.m = m
    energy = float(terms[2].E(state))
    best = min(best or (energy, m), (energy, m), key=lambda pair: pair[0])
state.m = best[1]
state.material["alpha"] = 0.03
LLGSolver(terms).step(state, 100e-12)
state.material["alpha"], state.t = 5e-3, 0.0
print("mean m1z", float(state.m[:, :, 0, 2].sum() / inside[:, :, 0].sum()))
llg = LLGSolver([*terms, Pulse()])
llg.step(state, 1e-12)
start = time.perf_counter()
for ps in range(2, until + 1):
    llg.step(state, 1e-12)
    if ps % 20 == 0:
        print(ps, "ps: mean (m1 + m2)x", float(state.m[..., 0].sum() / inside[:, :, 0].sum()))
print(f"{(time.perf_counter() - start) / (until - 1):.3f}")
