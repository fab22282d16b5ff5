"""The energy barrier that keeps a skyrmion from leaving an antiferromagnetic disk through its edge."""

import argparse
import time
from pathlib import Path

import fenics_afm as afm

# isort: split
from mpi4py import MPI  # after fenics_afm, which loads its MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short, coarse run whose numbers are rough")
parser.add_argument("--output", type=Path, default="results/skyrmion_barrier", help="the folder (default: %(default)s)")
args = parser.parse_args()
args.output.mkdir(parents=True, exist_ok=True)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None

route = [afm.states.skyrmion(radius=12, center=(x, 0)) for x in range(8, 56, 8)]
barriers = []
for size in (2.4,) if args.quick else (1.2, 1.75):
    magnet = afm.Magnet(
        afm.meshes.disk(diameter=80, thickness=1, size=size),
        length_unit=1e-9,
        sublattices=2 * [afm.Sublattice(Ms=376e3)],
        terms=[
            afm.Exchange(A=6.59e-12, A0=-6.59e-12, lattice_constant=1e-9),
            afm.UniaxialAnisotropy(K=0.15e6, axis=(0, 0, 1)),
            afm.DMI.interfacial(1.2e-3),
        ],
        uniform="z",
    )
    clock = time.perf_counter()
    path = afm.minimum_energy_path(
        magnet, afm.states.skyrmion(radius=12), afm.states.uniform((0, 0, -1)), through=route
    )
    barriers.append(path.barrier)
    vertices, thermal = magnet.mesh.num_vertices // 2, path.barrier / (300 * 1.380649e-23)
    say(f"{vertices} vertices in the plane: {path.barrier:.4g} J, or {thermal:.1f} kT at 300 K,")
    say(f"  in {path.iterations} iterations and {time.perf_counter() - clock:.1f} s; {path.reason}")

path.save(args.output / "path", overwrite=True)
if MPI.COMM_WORLD.rank == 0:
    afm.plot.energy_path(path, args.output / "barrier.png")
    afm.plot.slice(path.saddle, args.output / "saddle.png", field="neel", component="direction")
    print("Picture:", args.output / "barrier.png")
    print("Picture:", args.output / "saddle.png")
