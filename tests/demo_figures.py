"""Runs a demo, and checks what it found against its reference: demo_figures.py DEMO.py [FLAGS]."""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from pytest import approx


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
    assert demo.args.quick or demo.crossing == approx(138.3, rel=0.02)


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
