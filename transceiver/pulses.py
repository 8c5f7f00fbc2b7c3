"""Ordinary bursts: from symbols to the spectrum of their waveform, and the matched filter back.

Time is in symbol periods and frequency in cycles per symbol period. A train of bursts, burst b
centred at t = b·`period`, repeats after its last burst; its spectrum S(f) = ∫s·e^{−2πjft}dt is
taken at the harmonics of that repetition. A symbol of unit power has unit energy.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import scipy.fft

from channel.common.checks import ComplexArray, FloatArray
from channel.common.phasors import phasors


class Pulse(ABC):
    """A way to put `count` symbols in a burst, within the band that the sampling holds."""

    stretch = 1  # the burst's length in symbol periods, for each symbol

    def __init__(self, count: int, roll_off: float, guard: int, samples_per_symbol: float) -> None:
        self.count, self.roll_off, self.guard = count, roll_off, guard
        self.samples_per_symbol = samples_per_symbol

    @property
    @abstractmethod
    def bandwidth(self) -> float:
        """The nominal two-sided width of the spectrum."""

    @property
    @abstractmethod
    def times(self) -> FloatArray:
        """When each symbol is sent, from the centre of its burst."""

    @property
    def reach(self) -> float:
        """The highest frequency at which the spectrum is not zero."""
        return self.bandwidth / 2

    def frequencies(self, length: int) -> FloatArray:
        """Return the harmonics that a train of this length has inside the sampled band."""
        last = min(self.reach * length + 1e-9, (self.samples_per_symbol * length - 1) / 2 + 1e-6)
        return np.arange(-math.floor(last), math.floor(last) + 1) / length

    @abstractmethod
    def spectrum(self, symbols: ComplexArray, period: int) -> ComplexArray:
        """Return S at `frequencies`, for symbols of shape (…, bursts, count)."""

    @abstractmethod
    def match(self, spectrum: ComplexArray, bursts: int, period: int) -> ComplexArray:
        """Return the symbols, of shape (…, bursts, count), that a `spectrum` holds."""


class RootRaisedCosine(Pulse):
    """One carrier, with a root-raised-cosine spectrum."""

    @property
    def bandwidth(self) -> float:
        return 1 + self.roll_off

    @property
    def times(self) -> FloatArray:
        return _centred(self.count)

    def spectrum(self, symbols: ComplexArray, period: int) -> ComplexArray:
        response = self._response(symbols.shape[-2] * period)
        return _harmonics(overlap_add(symbols, period), response.size) * response

    def match(self, spectrum: ComplexArray, bursts: int, period: int) -> ComplexArray:
        train = _samples(spectrum * self._response(bursts * period).conj(), bursts * period)
        return cut(train, period, self.count)

    def _response(self, length: int) -> ComplexArray:
        f = self.frequencies(length)
        return _root_raised_cosine(f, self.roll_off) * phasors(-f * self.times[0])


class Ofdm(Pulse):
    """`count` carriers, 1/count apart, under a window in time.

    The window is a root raised cosine whose flanks reach into the guard, so the carriers stay
    orthogonal. A roll-off of 0 makes it a rectangle, and the carriers sinc functions.
    """

    @property
    def bandwidth(self) -> float:
        return 1.0

    @property
    def times(self) -> FloatArray:
        return np.zeros(self.count)

    @property
    def reach(self) -> float:
        return math.inf

    @property
    def _rate(self) -> int:
        return math.ceil(self.samples_per_symbol - 1e-9)

    def _window(self) -> FloatArray:
        flank = min(self.roll_off * self.count, self.guard)
        t = _centred((self.count + 2 * math.ceil(flank / 2)) * self._rate) / self._rate
        return _root_raised_cosine(t / self.count, flank / self.count)

    def spectrum(self, symbols: ComplexArray, period: int) -> ComplexArray:
        tilt, window, _ = self._factors
        cycle = scipy.fft.ifft(symbols * tilt, self.count * self._rate, norm="forward")
        bursts = cycle.take(np.arange(window.size), axis=-1, mode="wrap") * window
        delay = self._delay(symbols.shape[-2] * period, window.size)
        return _harmonics(overlap_add(bursts, period * self._rate), delay.size) * delay / self._rate

    def match(self, spectrum: ComplexArray, bursts: int, period: int) -> ComplexArray:
        tilt, _, dual = self._factors
        delay, step = self._delay(bursts * period, dual.size), period * self._rate
        windowed = cut(_samples(spectrum * delay.conj(), bursts * step), step, dual.size) * dual
        cycle = _fold(windowed, self.count * self._rate)
        return scipy.fft.fft(cycle)[..., : self.count] * tilt.conj()

    @cached_property
    def _factors(self) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """Return each carrier's phase at the first sample, the window, and its dual."""
        window, cycle = self._window(), self.count * self._rate
        window = window / np.sqrt((window**2).sum() / self._rate)
        dual = window / np.resize(_fold(window**2, cycle), window.size) * (self._rate / cycle)
        samples = _centred(window.size)
        lowest = np.exp(-1j * np.pi * (self.count - 1) / cycle * samples)
        tilt = np.exp(2j * np.pi * np.arange(self.count) / cycle * samples[0])
        return tilt, window * lowest, dual * lowest.conj()

    def _delay(self, length: int, size: int) -> ComplexArray:
        return phasors(self.frequencies(length) * ((size - 1) / (2 * self._rate)))


class FlatTop(Ofdm):
    """Carriers with flat tops and almost no sidelobes, in a burst five times as long."""

    stretch = 5

    def _window(self) -> FloatArray:
        # The five-term flat-top window of D'Antona and Ferrero, as in scipy.signal.windows.
        terms = [0.21557895, 0.41663158, 0.277263158, 0.083578947, 0.006947368]
        size = self.stretch * self.count * self._rate
        return np.cos(2 * np.pi / size * np.outer(_centred(size), np.arange(5))) @ np.array(terms)


PULSES: dict[str, type[Pulse]] = {"rrc": RootRaisedCosine, "ofdm": Ofdm, "flat-top": FlatTop}


def _centred(count: int) -> FloatArray:
    return np.arange(count, dtype=np.float64) - (count - 1) / 2


def _root_raised_cosine(x: FloatArray, roll_off: float) -> FloatArray:
    flank = np.clip((np.abs(x) - 0.5) / max(roll_off, 1e-9), -0.5, 0.5)
    return np.sin(np.pi / 2 * (0.5 - flank))


def _fold(values: np.ndarray, size: int) -> np.ndarray:
    """Add up the entries of the last axis that are a multiple of `size` apart."""
    padded = np.zeros((*values.shape[:-1], -(-values.shape[-1] // size), size), values.dtype)
    padded.reshape(*values.shape[:-1], -1)[..., : values.shape[-1]] = values
    return padded.sum(axis=-2)


def overlap_add(bursts: ComplexArray, step: int) -> ComplexArray:
    """Return one repetition of the train in which the rows of `bursts` start `step` apart."""
    train = np.zeros((*bursts.shape[:-1], step), np.complex128)
    for lap, first in enumerate(range(0, bursts.shape[-1], step)):
        part = bursts[..., first : first + step]
        train[..., : part.shape[-1]] += np.roll(part, lap, axis=-2)
    return train.reshape(*bursts.shape[:-2], -1)


def cut(train: ComplexArray, step: int, size: int) -> ComplexArray:
    """Return the pieces of a repeating train that start `step` apart, as rows of this size."""
    places = np.arange(0, train.shape[-1], step)[:, None] + np.arange(size)
    return train.take(places, axis=-1, mode="wrap")


def _harmonics(samples: ComplexArray, count: int) -> ComplexArray:
    return scipy.fft.fft(samples).take(np.arange(count) - count // 2, axis=-1, mode="wrap")


def _samples(harmonics: ComplexArray, size: int) -> ComplexArray:
    return scipy.fft.ifft(np.roll(_fold(harmonics, size), -(harmonics.shape[-1] // 2), axis=-1))
