#!/bin/sh
# Runs the tests on one rank and on two, with the python3 and mpirun on the PATH. Arguments go to pytest.
set -eu
cd "$(dirname "$0")/.."
python3 -m pytest -q -p no:cacheprovider "$@"
# With mpi4py's runner and -x, a rank that fails ends the other.
mpirun -n 2 python3 -m mpi4py -m pytest -q -x -p no:cacheprovider "$@"
