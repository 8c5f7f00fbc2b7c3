"""Runs in NFDMLab's own interpreter: one run of an example for each line on standard input."""

import json
import sys
from contextlib import redirect_stdout

import Examples
import numpy as np

with redirect_stdout(sys.stderr):
    example = getattr(Examples, sys.argv[1])()
for line in sys.stdin:
    np.random.seed(1)  # noqa: NPY002 (NFDMLab draws its noise from the global generator)
    with redirect_stdout(sys.stderr):
        ends = example.run(int(line), seed=1)
    symbols = [np.ravel(end["symbols"]).astype(complex).view(float).tolist() for end in ends]
    print(json.dumps(symbols), flush=True)
