"""The magnons of an antiferromagnet and its transverse sound repel each other where they would cross."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fenics_afm as afm

# isort: split
from mpi4py import MPI  # after fenics_afm, which loads its MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
parser.add_argument("--output", type=Path, default="results/magnon_phonon", help="the folder (default: %(default)s)")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None

Ms, A, K, coupling, B2, density, C44 = 566e3, 2.48e-12, 611e3, 4 * 993e3, -55e6, 2800, 70e9
gamma = 2.21e5 / afm.MU0
wavenumbers, ours, shares = np.linspace(1e8, 4e8, 3 if args.quick else 13), [], []
for k in wavenumbers:
    wavelength = 2 * np.pi / k * 1e9
    size = min(wavelength / 32, 1.3)
    terms = [
        afm.Exchange.from_field(A, exchange_field=coupling / Ms, Ms=Ms),
        afm.UniaxialAnisotropy(K, (1, 0, 0)),
        afm.Magnetoelastic(B1=0, B2=B2),
        afm.Elasticity(C11=283e9, C12=58e9, C44=C44, density=density),
    ]
    mesh = afm.meshes.box((0, 0, 0), (wavelength, size, size), size, right_angled=True)
    magnet = afm.Magnet(mesh, 1e-9, 2 * [afm.Sublattice(Ms)], terms, periodic="xyz")
    magnet.set_m(*afm.states.uniform((1, 0, 0)))
    modes = afm.eigenmodes(magnet, 30)
    # The cell also holds shorter waves. Keep those of one wavelength in which m takes part.
    wave = np.exp(1j * k * 1e-9 * np.outer((1, -1), modes.equilibrium.points[:, 0]))
    overlaps = np.linalg.norm(np.einsum("sv,mvlc->mslc", wave, modes.shapes).reshape(30, -1), axis=1)
    chosen = np.flatnonzero(overlaps > 0.3 * wave.shape[1])[[0, -1]]
    ours.append(modes.frequencies[chosen])
    shares.append(modes.sound_shares[chosen])


def closed_form(k, B2=B2):
    b = (2 * K + 2 * A * k**2) / Ms
    magnon, phonon = gamma**2 * b * (b + 2 * coupling / Ms), k**2 * C44 / density
    mixing = 2 * (gamma * B2 * k) ** 2 / (density * Ms) * (b + 2 * coupling / Ms)
    half = np.sqrt((magnon - phonon) ** 2 / 4 + mixing)
    return np.sqrt(np.column_stack([(magnon + phonon) / 2 - half, (magnon + phonon) / 2 + half])) / (2 * np.pi)


say(f"The modes differ from the closed form by at most {np.abs(ours / closed_form(wavenumbers) - 1).max():.2%}.")

figure = Figure(figsize=(6, 4.2), layout="constrained")
axes = figure.subplots()
fine = np.linspace(0, 4.2e8, 200)
axes.plot(fine / 1e9, closed_form(fine, 0) / 1e9, ":", color="grey")
axes.plot(fine / 1e9, closed_form(fine) / 1e9, "k")
points = axes.scatter(
    np.repeat(wavenumbers, 2) / 1e9, np.ravel(ours) / 1e9, c=np.ravel(shares), vmin=0, vmax=1, zorder=3
)
figure.colorbar(points, label="share of the energy in sound")
axes.set(xlabel="wave number (rad/nm)", ylabel="frequency (GHz)")
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(args.output / "anticrossing.png", dpi=150)
    print("Picture:", args.output / "anticrossing.png")
