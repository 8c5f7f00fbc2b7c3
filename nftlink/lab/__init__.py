"""From simulation to the lab: waveforms out, captures in, and the spectrum of any waveform."""

from nftlink.lab.analysis import Analysis, transform
from nftlink.lab.reception import Reception, receive
from nftlink.lab.transmission import Transmission, transmit

__all__ = ["Analysis", "Reception", "Transmission", "receive", "transform", "transmit"]
