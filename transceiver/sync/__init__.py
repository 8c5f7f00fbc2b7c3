"""Synchronisation: the markers that a stored waveform carries, and finding them in a capture."""
