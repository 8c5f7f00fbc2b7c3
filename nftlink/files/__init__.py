"""Waveforms, bits and tables on disk. Each format's library is loaded when it is first used."""

from nftlink.files.bits import read_bits, write_bits
from nftlink.files.formats import waveform_files
from nftlink.files.waveform import Recording, read_waveform, write_waveform

__all__ = [
    "Recording",
    "read_bits",
    "read_waveform",
    "waveform_files",
    "write_bits",
    "write_waveform",
]
