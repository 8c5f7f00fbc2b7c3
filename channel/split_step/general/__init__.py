"""The split step for frames of any length, on a library's FFT and in double precision."""
