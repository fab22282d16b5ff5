#!/bin/sh
# Runs the tests on one rank and on two, with the python3 and mpirun on the PATH.
set -eu
cd "$(dirname "$0")/.."
options="-q -p no:cacheprovider"
# Two one-rank workers share the compiling. Tests that launch ranks of their own need both cores.
python3 -m pytest $options -n 2 -m "not slow and not launches"
python3 -m pytest $options -m "not slow and launches"
# With mpi4py's runner and -x, a rank that fails ends the other.
mpirun -n 2 python3 -m mpi4py -m pytest $options -x
