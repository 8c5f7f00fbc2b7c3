"""Linear multiplexing, against closed forms, the one-channel link and Dar's model."""

import tracemalloc

import numpy as np
import pytest
from closed_forms import error
from codes import codes
from hypothesis import given, settings
from hypothesis import strategies as st
from links import SHORT, run, run_warned, scenario

from nftlink import Link, register, simulate
from transceiver import Detection, Detector, Modulator, Outline, Scheme
from transceiver.multiplex import linear

THREE = {"channels": 3, "spacing_ghz": 75}
LINEAR = SHORT | {"gamma_per_w_km": 0, "noise": False}
# Two spans of the five-channel link, in which only the Kerr effect limits the SNR.
KERR = {"spans": 2, "bursts": 8, "noise": False, "launch_power_dbm": 1, "step_km": 0.25}


def spectrum(signal):
    """Return each harmonic's optical frequency above the carrier in GHz, and its power."""
    f = np.fft.fftfreq(signal.field.shape[-1], 1e9 / signal.sample_rate_hz)
    return -f, (abs(np.fft.fft(signal.field, norm="forward")) ** 2).sum(axis=0)


def test_one_channel_passes_through_untouched():
    frame = Link(scenario(**LINEAR | {"spacing_ghz": 10, "channel": 4})).run_frame(0)
    assert frame.multiplexed is frame.launched and frame.demultiplexed is frame.received
    assert np.array_equal(
        frame.received.field, Link(scenario(**LINEAR)).run_frame(0).received.field
    )


@settings(max_examples=15)
@given(
    channels=st.integers(2, 6),
    place=st.floats(0, 0.99),
    spacing_ghz=st.floats(60, 200),
    polarizations=st.integers(1, 2),
    beta3_ps3_per_km=st.sampled_from([0, 0.14, -3]),
    neighbors=st.sampled_from(["same", "noise"]),
    samples_per_symbol=st.floats(1.4, 9),
)
def test_without_the_kerr_effect_neighbours_change_nothing(channels, place, **keys):
    keys |= LINEAR | {"scheme": "edc", "bursts": 3}
    alone = Link(scenario(**keys)).run_frame(0)
    frame = Link(scenario(**keys, channels=channels, channel=int(place * channels))).run_frame(0)
    assert np.array_equal(frame.bits, alone.bits) and frame.diagnostics == []
    assert error(frame.detection.symbols, alone.detection.symbols) < 1e-8


@pytest.mark.parametrize(
    "keys",
    [
        {"scheme": "nis"},
        {"scheme": "b-modulation", "polarizations": 2, "channel": 0},
        {"scheme": "dbp", "dbp_channels": 2, "amplification": "none"},
        {"scheme": "edc", "pulse": "flat-top", "pilots_per_burst": 2, "guard_symbols": 0},
    ],
    ids=str,
)
def test_every_scheme_is_received_as_if_alone(keys):
    keys = LINEAR | keys | {"bursts": 2}
    assert error(run(**keys | THREE).received, run(**keys).received) < 2e-3


def test_a_scheme_of_the_users_own():
    class Tones(Modulator):  # one symbol in a slot, far narrower than the pulse says
        uses_pulse = False

        def __init__(self, *parts):
            super().__init__(*parts)
            self.count, self.shape = 1, np.sin(np.linspace(0, np.pi, self.slot.samples)) ** 4

        @property
        def outline(self):
            return Outline(5e9, 5e9, 1e-5, self.slot.symbol_s, ordinary=False)

        def modulate(self, symbols):
            return self.join(6e-3 * symbols * self.shape)

    class Mean(Detector):
        def detect(self, signal):
            return Detection(self.modulator.slot.split(signal).mean(axis=-1, keepdims=True))

    register("tones")(type("Own", (Scheme,), {"modulator": Tones, "detector": Mean}))
    result = run(**LINEAR, scheme="tones", channels=4, channel=3)
    assert result.snr_db > 50
    assert result.spectral_efficiency == pytest.approx(result.net_rate_gbps / 5)


def test_the_received_channel_keeps_its_noise():
    keys = {"gamma_per_w_km": 0, "bursts": 256, "channel": 0, "spans": 4}
    result = run("wdm", **keys)
    assert result.snr_db == pytest.approx(result.noise_limit_db, abs=0.1)
    assert result.noise_limit_db == run("wdm", **keys, channels=1).noise_limit_db


@pytest.mark.parametrize("neighbors", ["same", "noise"])
def test_each_channel_has_its_place_and_the_launch_power(neighbors):
    keys = {"gamma_per_w_km": 0, "channels": 4, "neighbors": neighbors, "bursts_per_frame": 64}
    ghz, power = spectrum(Link(scenario("wdm", **keys)).run_frame(0).multiplexed)
    each = [power[abs(ghz - centre) < 16.2].sum() for centre in (-75, -25, 25, 75)]
    assert each == pytest.approx([1e-3] * 4, rel=0.04) and sum(each) == pytest.approx(power.sum())


def test_channel_0_is_the_lowest_in_frequency_and_so_the_slowest_in_anomalous_dispersion():
    keys = LINEAR | THREE | {"scheme": "edc", "guard_symbols": 1008, "bursts": 1, "channel": 0}
    link = Link(scenario(**keys, precompensation=0))
    sent = link.run_frame(0).launched
    whole, others = (
        link.multiplexer.multiplex(sent.with_field(k * sent.field), np.random.default_rng(1))
        for k in (1, 0)
    )
    own = whole.with_field(whole.field - others.field)
    ends = own, link.scenario.fiber.carry(own)
    before, after = (np.average(one.times_s, weights=one.power_w) for one in ends)
    assert after - before == pytest.approx(21.7e-24 * 400 * 2 * np.pi * 75e9, rel=0.02)
    ghz, power = spectrum(own)
    assert np.average(ghz, weights=power) == pytest.approx(-75, abs=5)


def test_the_transmitter_is_made_for_its_own_channels_dispersion():
    link = scenario(channels=3, spacing_ghz=1000, channel=2, beta3_ps3_per_km=0.14)
    assert link.make_transmitter().fiber.beta2 == pytest.approx(-21.7 + 0.14 * 2 * np.pi)


def test_each_frame_gives_a_neighbour_another_delay_and_polarisation():
    """As sent, BPSK has exactly half its power in each polarisation."""
    keys = {"scheme": "edc", "polarizations": 2, "symbols_per_burst": 2, "precompensation": 0}
    keys |= {"bursts": 40, "bursts_per_frame": 1, "constellation": "bpsk"}
    link, turns, imbalances = Link(scenario(**LINEAR | THREE | keys)), [], []
    for index in range(link.frame_count):
        signal = link.run_frame(index).multiplexed
        power = abs(np.fft.ifft(np.fft.fft(signal.field) * (spectrum(signal)[0] > 40))) ** 2
        turns.append(power.sum(axis=0).argmax() / link.multiplexer.frame_samples(1))
        imbalances.append(power[0].sum() / power.sum() - 0.5)
    assert abs(np.exp(2j * np.pi * np.array(turns)).mean()) < 0.35
    assert np.std(imbalances) > 0.05


@pytest.mark.parametrize(("polarizations", "factor"), [(1, 2), (2, 8 / 9 * 3 / 2)])
def test_cross_phase_modulation_turns_the_channel_by_its_closed_form(polarizations, factor):
    keys = KERR | {"polarizations": polarizations, "launch_power_dbm": -6, "step_km": 0.5}
    phases = []
    for channels in (1, 3):
        link = Link(scenario("wdm", **keys, channels=channels, constellation="qpsk"))
        frame = link.run_frame(0)
        linear = link.scenario.fiber.replace(gamma_per_w_km=0).carry(frame.launched).field
        kerr = link.multiplexer.demultiplex(link.scenario.fiber.carry(frame.multiplexed)).field
        phases.append(np.angle(np.vdot(linear, kerr)))
    effective_km = 2 * (1 - 10**-2) / (0.02 * np.log(10))
    expected = factor * 1.3 * effective_km * 2 * 10**-3.6
    assert phases[1] - phases[0] == pytest.approx(expected, rel=0.02)


def test_five_channels_agree_with_dars_model():
    result = run("wdm", bursts=31, step_km=0.5)
    assert result.snr_db == pytest.approx(14.43, abs=0.5)
    assert result.launch_power_dbm == pytest.approx(0, abs=0.1)
    assert result.spectral_efficiency == pytest.approx(2 * 6 * 32 / 50 * 31 / 32)


@pytest.mark.parametrize(
    "keys",
    [{}, {"channels": 3, "channel": 0}, {"beta2_ps2_per_km": 0, "step_km": 5}],
    ids=str,
)
def test_a_wider_simulated_band_changes_nothing(keys, monkeypatch):
    chosen = run("wdm", **KERR | keys).snr_db
    monkeypatch.setattr(linear, "rate_for_mixing_hz", lambda _, width_hz, reach_hz: 2.5 * width_hz)
    assert chosen == pytest.approx(run("wdm", **KERR | keys).snr_db, abs=0.05)


def test_the_transmitters_samples_widen_the_simulated_band():
    link = Link(scenario("wdm", **KERR, samples_per_symbol=18))
    assert link.multiplexer.frame_samples(8) == 8 * 64 * 18


def test_gaussian_neighbours_disturb_more_than_qpsk():
    same, noise = (
        run("wdm", **KERR, constellation="qpsk", neighbors=kind) for kind in ("same", "noise")
    )
    assert np.array_equal(same.sent, noise.sent) and noise.snr_db < same.snr_db - 1


def test_back_propagating_more_channels_undoes_more():
    keys = KERR | {"channels": 3, "scheme": "dbp", "dbp_steps_per_span": 400}
    one, two, three = (run("wdm", **keys, dbp_channels=count).snr_db for count in (1, 2, 3))
    assert run("wdm", **KERR, channels=3).snr_db + 2 < one < two - 1 and three > 55


def test_pilots_and_front_ends_work_beside_neighbours():
    keys = SHORT | THREE | {"scheme": "edc", "linewidth_khz": 100, "polarizations": 2}
    keys |= {"dac_bits": 8, "adc_bits": 8, "launch_power_dbm": -24, "bursts": 32, "step_km": 2}
    assert run(**keys).snr_db == pytest.approx(run(**keys | {"channels": 1}).snr_db, abs=0.7)


def test_neighbours_keep_their_band_and_power_while_the_equaliser_trains():
    keys = {"gamma_per_w_km": 0, "spans": 1, "bursts": 16, "channels": 2, "noise": False}
    frame = Link(scenario("wdm", **keys, equalizer=True, pmd_ps_per_sqrt_km=1)).run_frame(0)
    ghz, power = spectrum(frame.multiplexed)
    assert power[abs(ghz + 25) < 8].sum() == pytest.approx(0.5e-3, rel=0.1)
    assert error(frame.detection.symbols, frame.symbols) < 0.01


def test_the_fit_finds_the_noise_though_the_filter_leaves_none_beside_the_channel():
    result = run("wdm-b-linear", bursts=16, gamma_per_w_km=0, launch_power_dbm=-20)
    assert result.cramer_rao_db == pytest.approx(result.noise_limit_db, abs=2)


def test_a_bound_that_the_neighbours_push_under_the_snr_is_left_out():
    keys = {"symbols_per_burst": 256, "guard_symbols": 48, "overlap_symbols": 0, "bursts": 8}
    close, apart = (
        run("wdm-b-linear", **keys, launch_power_dbm=-18, spacing_ghz=ghz) for ghz in (20, 22)
    )
    assert close.snr_db == pytest.approx(apart.snr_db, abs=0.5)
    assert close.cramer_rao_db is None and apart.cramer_rao_db > apart.snr_db


@pytest.mark.parametrize("bursts", [31, 61, 62, 100, 1000])
def test_no_frame_is_shorter_than_the_walk_off(bursts):
    link = Link(scenario("wdm", bursts=bursts))
    walk_off_s = 21e-24 * 2000 * 2 * np.pi * (200e9 + 32.32e9)
    assert walk_off_s < len(link.bits(link.frame_count - 1)) * 2e-9 < 2 * walk_off_s


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        ({"spacing_ghz": 55, "guard_symbols": 0}, "channels-overlap"),
        ({"pulse": "ofdm", "roll_off": 0, "spacing_ghz": 50}, "channel-spills-over"),
        ({"bursts_per_frame": 2, "gamma_per_w_km": 0.2}, "channels-lap"),
    ],
    ids=str,
)
def test_a_poor_grid_is_named(keys, code):
    found = run_warned(**LINEAR | THREE | {"scheme": "edc"} | keys)
    assert codes(found.diagnostics) == [code]
    assert found.snr_db < 30 or code == "channels-lap"


def test_memory_does_not_grow_with_the_frames():
    def peak(bursts):
        keys = {"channels": 11, "spans": 1, "gamma_per_w_km": 0, "constellation": "bpsk"}
        link = scenario("wdm", **keys, bursts=bursts, guard_symbols=64)
        tracemalloc.start()
        simulate(link, workers=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(8)
    assert peak(48) < 1.1 * peak(16)
