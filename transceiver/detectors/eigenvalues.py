"""The detectors of solitons: find all eigenvalues in a slot, and read the symbols of ours."""

from typing import Any

import numpy as np

from channel import Signal
from channel.common.checks import ComplexArray
from channel.common.diagnostics import Diagnostic, collect_warnings, warn
from transceiver.detectors.base import Detection, Detector
from transceiver.modulators.solitons import SolitonModulator
from transceiver.nft import Solitons, find_solitons
from transceiver.nft.eigenvalue_sets import largest_component
from transceiver.nft.grids import map_batch

EIGENVALUES_CHANGED = Diagnostic(
    "eigenvalues-changed",
    "transmitter.eigenvalues",
    "Eigenvalues were lost, or extra ones appeared; their symbols count as errors.",
    "Move transmitter.eigenvalues apart, or lower the noise.",
)

_TOL = 1e-3  # noise moves an eigenvalue by more than this on any link of interest
_MOST_LOG = 30  # of a symbol's modulus, so that one wild residue leaves the run's sums finite


class EigenvalueDetector(Detector[SolitonModulator]):
    """Reads the residues, in windows that reach `overlap` samples into the neighbouring slots."""

    needs = SolitonModulator

    def __init__(self, modulator: SolitonModulator, settings: Any, overlap: int = 0) -> None:
        super().__init__(modulator, settings)
        self._overlap, self._t = overlap, modulator.slot.times(modulator.units.t0_s, overlap)

    def detect(self, signal: Signal) -> Detection:
        windows = self.normalised_slots(signal, self.modulator.units, self._overlap)
        bursts = map_batch(self._read, windows)
        lost = sum(burst.lost_eigenvalues for burst in bursts)
        extra = sum(burst.extra_eigenvalues for burst in bursts)
        if lost or extra:
            warn(EIGENVALUES_CHANGED(lost=lost, extra=extra))
        return Detection(np.array([burst.symbols for burst in bursts]), lost, extra)

    def carriers(self, found: Solitons) -> tuple[ComplexArray, np.ndarray]:
        """Return what carries the symbols in these solitons, and its value for a symbol of 1."""
        return found.residues, self.modulator.moduli

    def rivals(self, near: np.ndarray) -> np.ndarray:
        """Return which found eigenvalues count as extra if unmatched, given which are near ours."""
        return np.arange(near.shape[1])

    def _read(self, u: ComplexArray) -> Detection:
        sent, found = self.modulator.eigenvalues, self._search(u)
        symbols = np.zeros((len(u), sent.size), np.complex128)
        if not found:
            return Detection(symbols, sent.size)
        spacing = np.abs(sent[:, None] - sent) + np.diag(2 * sent.imag)
        distances = np.abs(sent[:, None] - found.eigenvalues)
        near, nearest = distances < spacing.min(axis=1)[:, None] / 2, distances.argmin(axis=1)
        kept = near.any(axis=1)
        symbols[:, kept] = self._symbols(found, nearest)[:, kept]
        extra = np.setdiff1d(self.rivals(near), nearest[kept])
        symbols[:, distances[:, extra].argmin(axis=0)] = 0
        return Detection(symbols, int((~kept).sum()), extra.size)

    def _search(self, u: ComplexArray) -> Solitons:
        manakov = self.modulator.slot.manakov
        with collect_warnings():  # noise would trip them; what it does to the count is reported
            try:
                return find_solitons(
                    self._t.points, u if manakov else u[0], tol=_TOL, manakov=manakov
                )
            except ValueError:  # too many eigenvalues to list, so none of ours can be told apart
                return Solitons([], [])

    def _symbols(self, found: Solitons, nearest: np.ndarray) -> ComplexArray:
        """Return the symbols of the solitons that are `nearest` to each one sent."""
        modulator, (values, unit) = self.modulator, self.carriers(found)
        values, sent = np.atleast_2d(values)[:, nearest], modulator.eigenvalues
        # An eigenvalue that noise has moved was, on average, half-way there along the link.
        midway = (sent + found.eigenvalues[nearest]) / 2
        path = midway**2 - modulator.settings.precompensation * sent**2
        sizes = largest_component(values)
        logs = np.log(sizes / unit) - 2j * modulator.units.length * path
        return values / sizes * np.exp(np.clip(logs.real, -_MOST_LOG, _MOST_LOG) + 1j * logs.imag)


class ConstantsDetector(EigenvalueDetector):
    """Reads the norming constants, which unlike the residues ignore a continuous spectrum."""

    def carriers(self, found: Solitons) -> tuple[ComplexArray, np.ndarray]:
        return found.norming_constants, self.modulator.constants(np.ones(1, np.complex128), 0.0)

    def rivals(self, near: np.ndarray) -> np.ndarray:
        """Noise on a strong continuous spectrum adds eigenvalues by the axis, which harm that."""
        return np.flatnonzero(near.any(axis=0))
