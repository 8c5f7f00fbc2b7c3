"""The nonlinear Fourier transforms, in normalised units. docs/conventions.md defines them."""

from transceiver.nft.eigenvalues import find_solitons
from transceiver.nft.forward import Spectrum, forward_nft
from transceiver.nft.inverse import Waveform, inverse_nft
from transceiver.nft.marchenko import solve_marchenko
from transceiver.nft.solitons import Solitons

__all__ = [
    "Solitons",
    "Spectrum",
    "Waveform",
    "find_solitons",
    "forward_nft",
    "inverse_nft",
    "solve_marchenko",
]
