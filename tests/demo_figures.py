"""Runs a demo, and checks what it found against its reference: demo_figures.py DEMO.py [FLAGS]."""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from pytest import approx


def altermagnet(demo):
    assert np.array(demo.ours) == approx(demo.closed_form(demo.angles), rel=2e-3)


def cross_switching(demo):
    """The demo's own solve also gives a ring's resistance, ln 2/(2πσt)."""
    assert abs(demo.written[0][1]) > 0.9 and abs(demo.written[1][0]) > 0.9
    ring, ufl = demo.afm.meshes.ring(80, 40, 1, size=1.5), demo.ufl
    x, n = ufl.SpatialCoordinate(ring), ufl.FacetNormal(ring)
    outward = (x[0] * n[0] + x[1] * n[1]) / ufl.sqrt(x[0] ** 2 + x[1] ** 2)
    slope = ufl.grad(demo.potential(ring, outward < -0.5, outward > 0.5))
    power = ring.comm.allreduce(demo.dolfinx.fem.assemble_scalar(demo.dolfinx.fem.form(ufl.dot(slope, slope) * ufl.dx)))
    assert 1 / (1e6 * 1e-9 * power) == approx(110.318, rel=5e-3)


def exchange_bias(demo):
    assert demo.bias == approx(demo.mauri, rel=0.1 if demo.args.quick else 0.05)


def hematite(demo):
    assert (demo.canting * 1e3, *demo.frequencies[0] / 1e9) == approx((1.058, 9.89, 191.1), rel=2e-3)


def magnon_phonon(demo):
    assert np.array(demo.ours) == approx(demo.closed_form(demo.wavenumbers), rel=5e-3)


def mn2au_switching(demo):
    assert demo.threshold == approx(2.722e-3, abs=demo.up[1]) and demo.table["neel_y"][-1] > 0.999


def nio_oscillator(demo):
    assert demo.resonances / 1e9 == approx((219.6, 1120.5), rel=2e-3)
    assert demo.drives[demo.first - 1] < demo.threshold < demo.drives[demo.first]


def skyrmion_barrier(demo):
    assert demo.path.converged and demo.path.unstable_directions == 1
    assert demo.barriers[0] / demo.barriers[-1] == approx(1, abs=0.02)


def strain_wave(demo):
    assert demo.found == approx(demo.speed, rel=0.05 if demo.args.quick else 0.01)


def synthetic_skyrmion(demo):
    assert abs(demo.angles["antiparallel"]) < 2 and abs(demo.angles["parallel"]) > 30


def compensation(demo):
    """A vortex away from compensation only."""
    assert demo.stray_neel[demo.net == 0][0] > 0.999 and demo.stray_neel[0] < 0.2 and demo.stray_neel[-1] < 0.2


def cube(demo):
    assert demo.args.quick or demo.projected == approx(6 * [-100], abs=1e-3)


def curved_sample(demo):
    assert demo.normal_part.max() > 0.9


def llg_minimizer(demo):
    assert demo.args.quick or abs(demo.result.energy + 100) < 5


def mumag3(demo):
    assert demo.args.quick or (demo.crossing, demo.flower(demo.crossing)) == approx((8.47, 0.3027), rel=0.01)


def mumag4(demo):
    assert demo.args.quick or demo.crossing == approx(138.3, rel=0.01)


def pulse(demo):
    """Another mesh has another skyrmion, so the reference holds on the paper's alone."""
    assert not demo.file.exists() or demo.worst < (0.005 if demo.args.paper else 0.002)


def skyrmion(demo):
    for metric, paper in {} if demo.args.quick else demo.PAPER.items():
        assert (np.abs(np.divide(demo.flows[metric], paper) - 1) < (0.003, 0.15, 0.1)).all(), metric


def skyrmion_hall(demo):
    assert all(abs(ours - thiele) < (2 if demo.args.quick else 1) for *_, ours, thiele in demo.rows)


def spin_flop(demo):
    assert all(abs(ours / exact - 1) < 1e-3 for _, ours, exact in demo.rows)


def spin_waves(demo):
    assert demo.ours == approx(demo.dispersion(demo.k), rel=0.01)
    assert np.array(demo.pairs) == approx(np.array(demo.exact), rel=0.01)
    assert demo.traced == approx(demo.frequency, rel=0.01)


def wall_motion(demo):
    assert all(abs(ours / exact - 1) < 0.01 for *_, ours, exact in demo.rows)


if __name__ == "__main__":
    sys.argv.pop(0)
    check = globals()[Path(sys.argv[0]).stem]
    check(SimpleNamespace(**runpy.run_path(sys.argv[0], run_name="__main__")))
