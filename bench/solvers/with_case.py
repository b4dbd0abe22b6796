"""The command line, followed by the peak memory of each rank."""

import leeward  # noqa: F401  # isort: skip

import json
import resource
import sys

from mpi4py import MPI

from leeward.cli.main import main

if status := main():
    sys.exit(status)
if peaks := MPI.COMM_WORLD.gather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6):
    print(json.dumps({"peaks": peaks}))
