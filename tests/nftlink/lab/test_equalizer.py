"""`receive` and `calibrate` on captures with the faults of a real bench."""

import json
from functools import cache

import bench
import numpy as np
import pytest
from codes import codes, warns
from scipy.signal import bessel, freqz

from channel import Signal
from nftlink import (
    FrequencyResponse,
    Link,
    Scenario,
    calibrate,
    receive,
    register,
    simulate,
    transmit,
)
from nftlink.files import read_waveform
from nftlink.lab.payload import Payload
from transceiver import Detection, Detector, Modulator, Scheme
from transceiver.sync.layout import Layout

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


@pytest.mark.parametrize("preset", ["reference", "b-modulation", "dual-polarization"])
def test_every_fault_at_once_is_measured_and_undone(preset):
    scenario = load(preset)
    sent, dual = transmit(scenario), preset == "dual-polarization"
    # The same steps in both fibres, so that they draw the same noise.
    clean = bench.through(scenario.fiber, sent)
    plain = receive(scenario.updated({"receiver.equalizer": False}), clean, RATE).result
    pmd = {"pmd_ps_per_sqrt_km": 0.05, "pmd_plate_km": 41} if dual else {}
    field = bench.through(scenario.fiber, sent, span_km=80.8, step_km=10.1, **pmd)
    found = receive(scenario, bench.real_receiver(field, RATE), SCOPE)
    assert found.result.snr_db > plain.snr_db - 1
    faults, sync = found.impairments, found.synchronization
    assert faults.residual_dispersion_km == pytest.approx(20, abs=0.3)
    assert faults.residual_dispersion_ps_per_nm == pytest.approx(20 * 17.01, abs=5)
    measured = np.transpose([faults.iq_skew_ps, faults.iq_gain_db, faults.iq_phase_deg])
    assert (abs(measured - bench.IQ[: 1 + dual]) < [0.15, 0.1, 0.6]).all()
    assert faults.noise_limit_db == pytest.approx(plain.noise_limit_db, abs=0.5)
    assert faults.launch_power_dbm == pytest.approx(scenario.transmitter.launch_power_dbm, abs=0.3)
    assert faults.linewidth_khz is None
    assert sync.frequency_offset_hz == pytest.approx(2e9, rel=1e-4)
    assert sync.clock_offset_ppm == pytest.approx(20, abs=1)
    f = np.linspace(-27e9, 27e9, 500)
    assert_same_shape(found.response, true_response(f + 2e9), f, 0.03)


@pytest.mark.parametrize("changes", [{}, DUAL], ids=["one", "two"])
def test_a_clean_capture_loses_nothing(changes):
    scenario, _, field, snr_db = short(**changes)
    found = receive(scenario, field, RATE)
    assert found.result.snr_db > snr_db - 0.05
    assert abs(found.impairments.residual_dispersion_km) < 0.05


def test_back_to_back_the_noise_limit_is_that_of_the_capture():
    scenario, sent, _, _ = short()
    clean = receive(scenario, sent.field, RATE, back_to_back=True)
    assert clean.result.noise_limit_db is clean.impairments.noise_limit_db is None
    # White noise 40 dB below the link's, which is less than the markers' ringing.
    power_w = 1e-4 * scenario.fiber.noise_density_w_per_hz * RATE
    hiss = np.random.default_rng(0).normal(0, np.sqrt(power_w / 2), 2 * sent.field.size)
    found = receive(scenario, sent.field + hiss.view(complex), RATE, back_to_back=True)
    limit_db = simulate(scenario.updated({"bursts": 1})).noise_limit_db
    assert found.impairments.noise_limit_db == pytest.approx(limit_db + 40, abs=0.5)


def test_the_delays_between_the_polarisations_are_told_apart():
    scenario, _, field, snr_db = short(**DUAL)
    turn = np.array([[1, 1], [-1, 1]]) / np.sqrt(2)
    x, y = turn @ field
    x, y = turn.T @ np.array([x, bench.delayed(y, 4e-12 * RATE)])  # a plate at 45°
    found = receive(scenario, np.array([x, 0.8 * bench.delayed(y, 3e-12 * RATE)]), RATE)
    faults = found.impairments
    assert (faults.xy_skew_ps, faults.xy_gain_db) == pytest.approx((3, -1.94), abs=0.1)
    assert faults.differential_delay_ps == pytest.approx(5, abs=0.15)
    assert found.result.snr_db > snr_db - 0.3


@pytest.mark.parametrize(
    ("order", "signs", "roles"),
    [
        ([0, 1, 2, 3], [1, 1, 1, -1], "XI XQ YI -YQ"),
        ([0, 2, 1, 3], [1, 1, 1, 1], "XI YI XQ YQ"),
        ([0, 3, 1, 2], [1, 1, -1, 1], "XI YI -XQ -YQ"),
    ],
)
def test_swapped_channels_are_put_right(order, signs, roles):
    scenario, _, field, snr_db = short(**DUAL)
    x, y = bench.laser(field, RATE, 0, np.random.default_rng(0), -2.9e9)
    channels = np.array([x.real, x.imag, y.real, y.imag])[order] * np.array(signs)[:, None]
    found = receive(scenario, channels[::2] + 1j * channels[1::2], RATE)
    assert found.result.snr_db == pytest.approx(snr_db, abs=0.1)
    assert found.synchronization.frequency_offset_hz == pytest.approx(-2.9e9, rel=1e-4)
    assert " ".join(found.synchronization.channels) == roles


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x, y, hiss: [x, 0 * y], "dead: YI and YQ"),
        (lambda x, y, hiss: [x, y.real + 0.3j * hiss], "dead: YQ"),
        (lambda x, y, hiss: [x.real * (1 + 1j), y], "do not pair up"),
    ],
)
def test_a_dead_or_doubled_channel_is_named(spoil, message):
    scenario, _, (x, y), _ = short(**DUAL)
    with pytest.raises(ValueError, match=message):
        receive(scenario, spoil(x, y, np.random.default_rng(0).normal(0, x.std(), x.size)), RATE)


@pytest.mark.parametrize(("made_for", "true"), [(80, 81.2), (76.2, 77.2), (77.2, 76.2)])
def test_the_true_length_may_be_told(made_for, true):
    """At 76.7 km a span the layout takes its next size."""
    scenario = load(**SHORT | {"fiber.span_km": made_for})
    told = scenario.updated({"fiber.span_km": true})
    assert (Payload(told, None).layout.size == Payload(scenario, None).layout.size) == (true > 80)
    field = bench.through(told.fiber, transmit(scenario))
    as_made, as_told = (receive(one, field, RATE) for one in (scenario, told))
    assert as_told.result.snr_db == pytest.approx(as_made.result.snr_db, abs=0.2)
    assert as_made.impairments.residual_dispersion_km == pytest.approx(
        5 * (true - made_for), abs=0.1
    )


def in_layout_1(scenario):
    payload = Payload(scenario, None)
    layout = Layout(payload.tx, payload.layout.bursts, version=1)
    record = layout.assemble([payload.launch(0).field])[0]
    return np.pad(record, (0, -record.size % 1024))


def test_layout_1_is_equalised_as_far_as_its_markers_reach():
    scenario, _, _, snr_db = short()
    old = in_layout_1(scenario)
    found = receive(scenario, bench.through(scenario.fiber, old, span_km=81, step_km=10.2), RATE)
    assert found.synchronization.layout == 1 and found.result.snr_db > snr_db - 1.5
    with pytest.raises(ValueError, match="old layout"):
        calibrate(scenario, old, RATE)
    # Its places follow the fibre's length, so the true one must not pass in silence.
    field = bench.through(scenario.fiber, old)
    with warns("clock-far-off"):
        receive(scenario.updated({"fiber.span_km": 80.3}), field, RATE)
    with pytest.raises(ValueError, match="length that it was made for"):
        receive(scenario.updated({"fiber.span_km": 82}), field, RATE)


def test_layout_2_never_changes():
    """Stored waveforms must stay readable: the places, the markers, the frames and their power."""
    layout = Payload(Scenario(), None).layout
    assert (layout.size, layout.marker_size, layout.frame_starts[0]) == (281922, 6250, 35600)
    # In the opening marker, a later one, and each of two frames.
    samples = transmit(Scenario(bursts=9)).field[[3000, 10000, 36600, 65000]]
    np.testing.assert_allclose(
        1e3 * samples,
        [(0.4685 + 2.84112j), (-2.95886 - 4.07535j), (-6.23015 - 5.80694j), (0.2423 + 0.21926j)],
        atol=1e-4,
    )


def with_lasers(scenario, seed=2):
    rng, sent = np.random.default_rng(seed), transmit(scenario)
    field = bench.through(scenario.fiber, bench.laser(sent.field, RATE, 1e5, rng))
    return bench.laser(field, RATE, 1e5, rng)


def test_lasers_are_tracked_with_pilots_and_named_without():
    scenario = load(bursts=16)
    clean = receive(scenario, bench.through(scenario.fiber, transmit(scenario)), RATE).result
    with warns("pilots-would-help"):
        found = receive(scenario, with_lasers(scenario), RATE)
    assert 60 < found.impairments.linewidth_khz < 160
    piloted = scenario.updated({"transmitter.linewidth_khz": 100})
    field = with_lasers(piloted)
    tracked = receive(piloted, field, RATE).result
    by_pilots = receive(piloted.updated({"receiver.equalizer": False}), field, RATE).result
    assert tracked.snr_db > max(clean.snr_db - 1.5, by_pilots.snr_db + 0.5)


@pytest.mark.parametrize("error_db", [-2, 1.5])
def test_a_wrong_launch_power_is_measured(error_db):
    scenario, sent, _, _ = short()
    with warns("wrong-launch-power"):
        found = receive(
            scenario, bench.through(scenario.fiber, sent.field * 10 ** (error_db / 20)), RATE
        )
    assert found.impairments.launch_power_dbm == pytest.approx(-8 + error_db, abs=0.3)


def test_a_weak_burst_does_not_show_its_power():
    scenario, _, field, _ = short(**{"transmitter.launch_power_dbm": -20})
    assert receive(scenario, field, RATE).impairments.launch_power_dbm is None


def test_solitons_warn_of_another_length():
    scenario = load("solitons", bursts=2)
    sent = transmit(scenario)
    right, longer = (
        scenario.fiber.replace(span_km=km).propagate(sent.field, sent.sample_rate_hz, rng=1)
        for km in (80, 80.4)
    )
    assert "solitons-other-length" not in codes(
        receive(scenario, right, sent.sample_rate_hz).result.diagnostics
    )
    with warns("solitons-other-length") as found:
        receive(scenario, longer, sent.sample_rate_hz)
    figures = {one.code: one.figures for one in found}["solitons-other-length"]
    assert figures["residual_km"] == pytest.approx(10, abs=1)


def test_a_poor_snr_is_blamed_on_the_transmitter_and_not_on_noise():
    scenario, sent, field, snr_db = short()
    skewed = bench.hybrid(sent.field, RATE, skew_ps=3, angle_deg=5)
    with warns("snr-below-noise-limit") as found:
        receive(scenario, bench.through(scenario.fiber, skewed), RATE)
    assert "I/Q" in found[-1].figures["cause"]
    assert found[-1].figures["allowed_db"] == pytest.approx(snr_db, abs=1.2)
    hiss = np.random.default_rng(0).normal(0, 0.3 * field.std(), 2 * field.size).view(complex)
    noisy = receive(scenario, field + hiss, RATE).result
    assert noisy.snr_db < snr_db - 4 and noisy.diagnostics == []


def test_a_calibrated_transmitter_is_as_good_as_a_flat_one():
    scenario = load("b-modulation")
    sent = transmit(scenario)
    played = launched(sent, bench.rippled(sent.field, RATE))
    with warns("snr-below-noise-limit") as found:
        receive(scenario, bench.through(scenario.fiber, played), RATE)
    assert "calibrate" in found[-1].figures["cause"]
    # The receiver has a response of its own, and an offset that moves it against the signal.
    f = np.linspace(0, 40e9, 201)
    own = freqz(*bessel(4, 33e9, norm="mag", fs=RATE), worN=f, fs=RATE)[1]
    own = FrequencyResponse(f, 20 * np.log10(abs(own)), np.angle(own))
    rng = np.random.default_rng(0)
    seen = bench.hybrid(bench.laser(played, RATE, 0, rng, 2e9), RATE, *bench.IQ[0])
    seen = bench.rippled(seen, RATE, 33e9, ()) + rng.normal(0, 4e-4, 2 * seen.size).view(complex)
    response = calibrate(scenario, seen, RATE, receiver_response=own)
    f = np.linspace(-28e9, 28e9, 500)
    assert_same_shape(response, true_response(f), f, 0.01)
    corrected = transmit(scenario, response=response)
    assert corrected.mean_power_dbm == pytest.approx(sent.mean_power_dbm, abs=1e-9)
    flat, mended = (
        receive(scenario, bench.through(scenario.fiber, field), RATE).result.snr_db
        for field in (sent.field, launched(corrected, bench.rippled(corrected.field, RATE)))
    )
    assert mended > flat - 0.7


def test_the_correction_is_bounded():
    scenario, sent, _, _ = short()
    notch = FrequencyResponse([0, 9e9, 10e9, 11e9, 50e9], [0, 0, -60, 0, 0], np.zeros(5))
    with warns("boost-limited", only=True):
        corrected = transmit(scenario, response=notch, max_boost_db=6)
    plain, boosted = abs(np.fft.fft([sent.field, corrected.field]))
    assert (boosted / plain)[plain > 1e-3].max() == pytest.approx(10 ** (6 / 20))


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("# mine\nFrequency (GHz); Gain (dB); Phase (deg)\n40;-6;-90\n0;0;0\n", None),
        ("phase_deg frequency_mhz gain_db\n0  0 0\n-90 40000 -6\n", None),
        ("0,0,0\n4e10,-6,0\n", "must name a column frequency_hz"),
        ("", "must name a column"),
        ("frequency_hz,gain,phase_rad\n0,1,0\n4e10,0.5,0\n", "gain_db"),
        ("frequency_hz,gain_db,phase_rad\n0,0,0\n4e10,nan,0\n", "NaN"),
        ("frequency_hz,gain_db,phase_rad\n0,0,0\n4e10,0\n", "header's columns"),
        ("frequency_hz,gain_db,phase_rad\n0,0,0\n0,1,0\n", "twice"),
        ("frequency_hz,gain_db,phase_rad\n0,0,0\n40,-6,0\n", "unit of its frequencies"),
    ],
)
def test_a_table_of_ones_own(tmp_path, text, problem):
    (path := tmp_path / "mine.csv").write_text(text)
    if problem:
        with pytest.raises(ValueError, match=problem):
            transmit(short()[0], response=path)
    else:
        half = 10 ** (-3 / 20) * np.exp(0.25j * np.pi * np.array([1, -1]))
        np.testing.assert_allclose(FrequencyResponse.load(path).at([-20e9, 20e9]), half)


def test_the_commands_calibrate_correct_and_report(nftlink, tmp_path):
    scenario, sent, _, _ = short()
    scenario.save("link.toml")
    np.savez("b2b.npz", u=bench.rippled(sent.field, RATE), sample_rate_hz=RATE)
    line = ["calibrate", "link.toml", "b2b.npz", "--out", "r.csv", "--plot", "r.png"]
    assert "--plot r must end in" in nftlink(*line[:-1], "r")[2]
    assert nftlink(*line)[0] == 0 and (tmp_path / "r.png").exists()
    assert nftlink(*line)[0] == 2
    assert (tmp_path / "r.csv").read_text().startswith("frequency_hz,gain_db,phase_rad\n")
    assert nftlink("transmit", "link.toml", "--response", "r.csv", "--out", "w.npy")[0] == 0
    played = launched(sent, bench.rippled(read_waveform("w.npy").samples, RATE))
    field = bench.through(scenario.fiber, played, span_km=81, step_km=10.2)
    np.savez("scope.npz", u=field, sample_rate_hz=RATE)
    status, text, _ = nftlink("receive", "link.toml", "scope.npz", "--out", "out")
    assert status == 0 and "ps/nm" in text and (tmp_path / "out/response.png").exists()
    saved = json.loads((tmp_path / "out/metrics.json").read_text())
    assert saved["impairments"]["residual_dispersion_km"] == pytest.approx(5, abs=0.1)
    assert saved["diagnostics"] == []


@pytest.mark.parametrize(
    "fault",
    [
        {"receiver.filter_ghz": 50},
        DUAL | {"fiber.pmd_ps_per_sqrt_km": 0.3, "fiber.pmd_plate_km": 40},
    ],
    ids=["filter", "pmd"],
)
def test_a_simulated_link_may_have_the_equaliser(fault):
    scenario = load(**SHORT | fault)
    clean = simulate(scenario.updated({"receiver.filter_ghz": None, "fiber.pmd_ps_per_sqrt_km": 0}))
    equalized = scenario.updated({"receiver.equalizer": True})
    result, link = simulate(equalized), Link(equalized)
    assert result.snr_db > max(clean.snr_db - 1, simulate(scenario).snr_db + 3)
    frame = link.run_frame(0)
    assert frame.equalized.field.shape == frame.modulated.field.shape
    assert result.net_rate_gbps == pytest.approx(
        1e-9 * result.bits * RATE / frame.launched.power_w.size
    )
    assert result.net_rate_gbps < clean.net_rate_gbps / 1.5
    assert result.launch_power_dbm == pytest.approx(clean.launch_power_dbm, abs=1e-9)
    with pytest.raises(ValueError, match="add_training"):
        link.receiver.equalize(Signal(np.tile(frame.modulated.field, 5), RATE))


def test_a_link_without_the_equaliser_has_no_such_stage():
    link = Link(load(**SHORT | {"bursts": 1}))
    frame = link.run_frame(0)
    assert link.receiver.equalizer is None and frame.equalized is frame.captured


def test_a_scheme_of_ones_own_is_equalised():
    class Spread(Modulator):
        def modulate(self, symbols):
            """One carrier a symbol, over the whole slot."""
            spectrum = np.zeros((*symbols.shape[:2], self.slot.samples), complex)
            spectrum[..., 3 * np.arange(-32, 32)] = symbols * np.sqrt(self.outline.power_w / 64)
            return self.join(np.fft.ifft(spectrum, norm="forward"))

    class Gather(Detector):
        def detect(self, signal):
            modulator = self.modulator
            back = modulator.fiber.back_propagate(signal.field, signal.sample_rate_hz)
            spectrum = np.fft.fft(modulator.slot.split(signal.with_field(back)), norm="forward")
            scale = np.sqrt(modulator.outline.power_w / 64)
            return Detection(spectrum[..., 3 * np.arange(-32, 32)] / scale)

    class Own(Scheme):
        modulator, detector = Spread, Gather

    register("own")(Own)
    scenario = load(**SHORT | {"transmitter.scheme": "own", "transmitter.launch_power_dbm": -14})
    field = bench.through(scenario.fiber, transmit(scenario))
    clean, faulty = (
        receive(scenario, field, RATE),
        receive(scenario, bench.real_receiver(field, RATE), SCOPE),
    )
    assert faulty.result.snr_db > clean.result.snr_db - 0.5 > 18
    assert codes(faulty.result.diagnostics) == []


def test_a_record_is_found_behind_long_and_louder_noise():
    scenario, _, field, snr_db = short()
    hiss = np.random.default_rng(0).normal(0, 2 * field.std(), 1_200_000).view(complex)
    found = receive(scenario, np.append(hiss, field), RATE)
    assert found.result.snr_db == pytest.approx(snr_db, abs=0.05)


def test_only_the_first_frames_are_modulated_again():
    scenario = load(**SHORT | {"bursts": 21, "bursts_per_frame": 2, "transmitter.scheme": "edc"})
    scenario = scenario.updated({"transmitter.launch_power_dbm": -20})
    sent, simulated = transmit(scenario), simulate(scenario)
    found = receive(scenario, sent.field, RATE, back_to_back=True).result
    assert (found.bit_errors, found.net_rate_gbps) == (0, simulated.net_rate_gbps)
    assert found.launch_power_dbm == pytest.approx(simulated.launch_power_dbm, abs=0.2)
