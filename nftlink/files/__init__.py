"""Waveforms, bits and tables on disk."""
