"""From simulation to the lab: waveforms out, captures in, and the spectrum of any waveform."""

from nftlink.lab.analysis import Analysis
from nftlink.lab.calibration import calibrate
from nftlink.lab.impairments import Impairments
from nftlink.lab.reception import Reception, receive
from nftlink.lab.response import FrequencyResponse
from nftlink.lab.transformation import transform
from nftlink.lab.transmission import Transmission, transmit

__all__ = [
    "Analysis",
    "FrequencyResponse",
    "Impairments",
    "Reception",
    "Transmission",
    "calibrate",
    "receive",
    "transform",
    "transmit",
]
