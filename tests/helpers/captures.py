"""The links on which the equaliser is tested, and the true response of the `bench`."""

from functools import cache

import bench
import numpy as np
from scipy.signal import bessel, freqz

from nftlink import (
    Scenario,
    receive,
    transmit,
)

RATE, SCOPE = 200e9, 80e9
# A fifth of the reference link, with as much noise and nonlinearity.
SHORT = {"fiber.spans": 5, "fiber.n_sp": 3, "transmitter.guard_symbols": 128}
SHORT |= {"transmitter.launch_power_dbm": -8}
DUAL = {"transmitter.polarizations": 2, "transmitter.launch_power_dbm": -6}


def load(preset="reference", **changes):
    return Scenario.load(preset, {"bursts": 8, "fiber.step_km": 10} | changes)


@cache
def short(**changes):
    """Return a scenario, its waveform, the field that arrives, and the SNR of that."""
    scenario = load(**SHORT | changes)
    field = bench.through(scenario.fiber, sent := transmit(scenario))
    plain = scenario.updated({"receiver.equalizer": False})
    return scenario, sent, field, receive(plain, field, RATE).result.snr_db


def launched(sent, field):
    """Return a field at the power that `transmit` asks for."""
    power_w = (abs(field) ** 2).sum() / field.shape[-1]
    return field * np.sqrt(1e-3 * 10 ** (sent.mean_power_dbm / 10) / power_w)


def true_response(f):
    lowpass = freqz(*bessel(4, 28e9, norm="mag", fs=RATE), worN=f, fs=RATE)[1]
    echoes = 0.08 * np.exp(-2j * np.pi * f * 137e-12) - 0.04 * np.exp(-2j * np.pi * f * 410e-12)
    return lowpass * (1 + echoes)


def assert_same_shape(response, truth, f, tolerance):
    """Compare complex responses, apart from a gain and a delay."""
    ratio = response.at(f) / truth
    ratio *= np.exp(-1j * np.polyval(np.polyfit(f, np.unwrap(np.angle(ratio)), 1), f))
    assert np.std(ratio / ratio.mean()) < tolerance
