"""nftlink beside FNFT, OptiCommPy and NFDMLab. Run `python -m benchmarks` from the repository."""

import os

# Before numpy loads. Its BLAS threads would only wait for each other, and double OptiCommPy's time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
