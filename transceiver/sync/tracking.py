"""Following a record from marker to marker: timing, frequency, phase and scale."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from channel.common.checks import ComplexArray, FloatArray
from channel.common.norms import norm
from transceiver.sync.layout import ROLL_OFF, Layout
from transceiver.sync.resampling import Capture
from transceiver.sync.search import THRESHOLD

MOST_CLOCK_ERROR = 3e-4


@dataclass(frozen=True)
class Fit:
    """One marker in a capture, as `gain` (a Jones matrix) times the marker expected."""

    start: float
    time: float  # the mean of `Capture.carrier_time`, to which its phase belongs
    spread: float  # the variance of that time, which is the weight of `frequency`
    split: bool  # by the end of a cyclic capture, where the phase may jump
    frequency: float  # what is left of the offset, in cycles a sample of the capture
    gain: ComplexArray
    energy: float  # of the fitted marker
    residual: float  # the energy in its band that it leaves unexplained
    noise: float  # as much of that as the silence beside it accounts for


class Track:
    """The fits of all markers of one record, which starts near `start`.

    `markers` are those of `Layout.markers` as they should arrive, and `step` is the nominal number
    of the capture's samples in one of the transmitter's. If `missing` is not None, the marker with
    that index was not there, and nothing else is known.
    """

    def __init__(
        self, layout: Layout, markers: ComplexArray, capture: Capture, start: float, step: float
    ) -> None:
        self.layout, self.capture, self.step = layout, capture, step
        self._nominal, f = step, scipy.fft.fftfreq(layout.marker_size)
        self._band = np.abs(f) * layout.chip <= (1 + ROLL_OFF) / 2
        self._markers = self._in_band(markers)
        self._slopes = scipy.fft.ifft(scipy.fft.fft(self._markers) * (2j * np.pi * f))
        self.fits: list[Fit] = []
        self.missing = self._follow(start)
        if self.missing is None:
            self._tune()
            self.missing = self._follow(start)
        if self.missing is None:
            self._refine()
            # A capture that only seems cyclic has part of a marker where all of it should be.
            weak = self.amplitudes < self.amplitudes.max() * (0.75 if capture.cyclic else 0.5)
            self.missing = int(weak.argmax()) if weak.any() else None

    @property
    def starts(self) -> FloatArray:
        return np.array([fit.start for fit in self.fits])

    @property
    def amplitudes(self) -> FloatArray:
        return np.array([norm(fit.gain) / math.sqrt(len(fit.gain)) for fit in self.fits])

    @property
    def phases(self) -> FloatArray:
        """Each marker's phase, followed from one to the next, as the polarisation may drift."""
        gains = np.array([fit.gain for fit in self.fits])
        turns = np.angle((gains[1:] * gains[:-1].conj()).sum(axis=(1, 2)))
        return np.cumsum([np.angle(np.linalg.det(gains[0])) / len(gains[0]), *turns])

    @property
    def coherence(self) -> float:
        """How well one gain explains all markers. The likelihood rises with it."""
        return norm(np.mean([fit.gain for fit in self.fits], axis=0))

    def readings(self, index: int) -> list[ComplexArray]:
        """Return a frame as it left the fibre, by the timing and phase of the markers beside it.

        Where a cyclic capture's end falls between them, its period may be a fraction of a sample
        off. A second reading then times each side by its own marker.
        """
        layout, capture, pair = self.layout, self.capture, slice(index, index + 2)
        half, size = layout.marker_size / 2, layout.frame_sizes[index]
        centres, seen = layout.marker_starts[pair] + half, self.starts[pair] + half * self.step
        places = layout.frame_starts[index] + np.arange(size)
        gain = self.amplitudes.mean() * np.exp(1j * np.interp(places, centres, self.phases[pair]))
        steps = np.diff(self.starts) / np.diff(layout.marker_starts)
        firsts = seen + (places[0] - centres) * steps[index]
        readings = [capture.cut(firsts[0], steps[index], size) / gain]
        laps = (seen + np.array([-half, half]) * self.step) // capture.samples.shape[-1]
        if capture.cyclic and laps[0] != laps[1]:
            step = float(np.median(np.delete(steps, index))) if steps.size > 1 else self._nominal
            firsts = seen + (places[0] - centres) * step
            before, after = (
                capture.cut(first, step, size, int(lap))
                for first, lap in zip(firsts, laps, strict=True)
            )
            readings.append((before + after) / gain)
        return readings

    def _in_band(self, rows: ComplexArray) -> ComplexArray:
        return scipy.fft.ifft(scipy.fft.fft(rows) * self._band)

    def _read(self, start: float) -> ComplexArray:
        return self._in_band(self.capture.cut(start, self.step, self.layout.marker_size))

    def _follow(self, start: float) -> int | None:
        """Find each marker from the one before it. Return the first that is not there."""
        layout, self.fits = self.layout, []
        for index, distance in enumerate(np.diff(layout.marker_starts, prepend=0)):
            start += distance * self.step
            marker, seen = self._markers[min(index, 1)], self._read(start)
            reach = math.ceil(2 * layout.chip + MOST_CLOCK_ERROR * distance)
            lags = np.arange(-reach, reach + 1)
            spectra = scipy.fft.fft(seen)[:, None] * scipy.fft.fft(marker).conj()
            matches = scipy.fft.ifft(spectra).take(lags, axis=-1, mode="wrap")
            start += self.step * lags[(np.abs(matches) ** 2).sum(axis=(0, 1)).argmax()]
            fit = self._fit(index, start, free=True)
            # The search's score, less strictly, as the place is known.
            score = fit.energy * layout.marker_size / layout.chip
            if score <= THRESHOLD / 3 * fit.residual and not fit.split:
                return index
            self.fits.append(fit)
            start = fit.start
        return None

    def _tune(self) -> None:
        """Take the frequency from within the markers."""
        self._remove_bias()
        for _ in range(3):
            whole = [fit for fit in self.fits if not fit.split] or self.fits
            self._refit(float(np.mean([fit.frequency for fit in whole])), free=True)

    def _refine(self) -> None:
        """Fit one frequency to the phases between the markers and the slopes within them."""
        for free in (True, True, True, False):
            fits = sorted(zip(self.fits, self.phases, strict=True), key=lambda pair: pair[0].time)
            rows = [(fit.time, fit.spread, fit.frequency, phase) for fit, phase in fits]
            times, spreads, frequencies, phases = np.transpose(rows)
            times, turns = times - times.mean(), np.unwrap(phases) / (2 * np.pi)
            moment = (times * turns + spreads * frequencies).sum()
            self._refit(float(moment / (times**2 + spreads).sum()), free)

    def _refit(self, frequency: float, free: bool) -> None:
        self.capture = replace(self.capture, frequency=self.capture.frequency + frequency)
        drift = np.polyfit(self.layout.marker_starts, self.starts, 1)[0] / self._nominal - 1
        self.step = self._nominal * (1 + float(np.clip(drift, -1e-3, 1e-3)))
        self.fits = [self._fit(index, fit.start, free) for index, fit in enumerate(self.fits)]

    def _remove_bias(self) -> None:
        """Take off the converters' constant offset, if the silence beside the markers shows one."""
        layout, samples = self.layout, self.capture.samples
        run = np.arange(math.ceil(layout.quiet * self.step))
        after = self.starts + (layout.marker_size - layout.quiet) * self.step
        places = (np.append(self.starts[1:], after[:-1]).astype(int)[:, None] + run).ravel()
        silence = samples.take(places, axis=-1, mode="wrap")
        bias = silence.mean(axis=1, keepdims=True)
        independent = places.size / (self.step * layout.chip)
        if norm(bias) ** 2 * independent > 16 * silence.var(axis=1).mean():
            self.capture = replace(self.capture, bias=bias)

    def _fit(self, index: int, start: float, free: bool) -> Fit:
        """Fit the gain, and take Gauss–Newton steps in delay and, if `free`, one in frequency."""
        layout = self.layout
        marker, slope = self._markers[min(index, 1)], self._slopes[min(index, 1)]
        places = start + self.step * np.arange(layout.marker_size)
        power, time = (np.abs(marker) ** 2).sum(axis=0), self.capture.carrier_time(places)
        centre = float(np.average(time, weights=power))
        spread = float(np.average((time - centre) ** 2, weights=power))
        tilt = 1j * (time - centre) / math.sqrt(spread)
        gram = np.einsum("pn,qn->pq", marker, marker.conj())
        for _ in range(4):
            seen = self._read(start)
            gain = np.einsum("pn,qn->pq", seen, marker.conj()) @ np.linalg.inv(gram)
            model = np.einsum("pq,qn->pn", gain, marker)
            changes = [1j * model, -np.einsum("pq,qn->pn", gain, slope), tilt * model]
            basis = np.array(changes[: 2 + free]).reshape(2 + free, -1).view(float)
            normal = np.einsum("in,jn->ij", basis, basis)
            wanted = np.einsum("in,n->i", basis, (seen - model).ravel().view(float))
            _, delay, turn = np.append(np.linalg.lstsq(normal, wanted)[0], 0)[:3]
            start += self.step * np.clip(delay, -layout.chip / 2, layout.chip / 2)
            if abs(delay) < 1e-3 * layout.chip:
                break
        laps = places // self.capture.samples.shape[-1]
        silence = max(norm(seen[:, : layout.quiet]), norm(seen[:, -layout.quiet :])) ** 2
        return Fit(
            start=float(start),
            time=centre,
            spread=spread,
            split=self.capture.cyclic and 0.01 < np.average(laps > laps[0], weights=power) < 0.99,
            frequency=float(np.clip(turn, -1, 1)) / (2 * np.pi * math.sqrt(spread)),
            gain=gain,
            energy=norm(model) ** 2,
            residual=norm(seen - model) ** 2,
            noise=silence * layout.marker_size / layout.quiet,
        )
