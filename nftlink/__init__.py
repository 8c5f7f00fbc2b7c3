"""Optical fibre links with nonlinear Fourier transform modulation, end to end."""

# isort: off
from transceiver import Constellation, Receiver, Transmitter  # first: it checks for shadowing

# isort: on
from channel import AccuracyWarning, ConvergenceError, Fiber
from channel.common.threads import use_workers
from nftlink.link import simulate
from nftlink.plots.link import plot_link
from nftlink.plots.spectrum import plot_spectrum
from nftlink.plots.sweep import plot_sweep
from nftlink.result import Result
from nftlink.scenario import VERSION, Scenario
from nftlink.sweeps import sweep
from transceiver.nft import (
    Solitons,
    Spectrum,
    Waveform,
    find_solitons,
    forward_nft,
    inverse_nft,
    solve_marchenko,
)

__version__ = VERSION
__all__ = [
    "AccuracyWarning",
    "Constellation",
    "ConvergenceError",
    "Fiber",
    "Receiver",
    "Result",
    "Scenario",
    "Solitons",
    "Spectrum",
    "Transmitter",
    "Waveform",
    "find_solitons",
    "forward_nft",
    "inverse_nft",
    "plot_link",
    "plot_spectrum",
    "plot_sweep",
    "simulate",
    "solve_marchenko",
    "sweep",
    "use_workers",
]
