"""nftlink beside FNFT, OptiCommPy and NFDMLab. Run `python -m benchmarks` from the repository."""
