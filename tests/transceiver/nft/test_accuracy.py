"""Orders, `tol` and error estimates, for every method in both directions."""

import numpy as np
import pytest
from closed_forms import Sech, error, integrate, rectangle
from codes import warns

from channel.common.diagnostics import collect_warnings
from nftlink import forward_nft, inverse_nft
from transceiver.nft.forward import on_axis
from transceiver.nft.inverse import marchenko

LAM = np.linspace(-9, 9, 1501)
FINE, DUAL = np.linspace(-12, 12, 2001), np.arange(-256, 256) * np.pi / 32
JONES = np.array([[0.6], [0.8j]])
CASES = [
    *[("forward", method, manakov) for method in on_axis.METHODS for manakov in (False, True)],
    *[("inverse", method, False) for method in marchenko.METHODS],
    ("inverse", "fast", True),
]


def errors(direction, pulse, t, lam=LAM, manakov=False, **options):
    """Return the true error and the estimate."""
    jones, exact = JONES if manakov else 1, pulse.spectrum(lam)
    options |= {"kappa": pulse.kappa, "manakov": manakov}
    if direction == "inverse":
        wave = inverse_nft(t, lam, r=jones * exact.r, **options)
        return error(wave.u, jones * pulse.u(t)), wave.error_estimate
    got = forward_nft(t, jones * pulse.u(t), lam, **options)
    pairs = (got.a, exact.a), (got.b, np.conj(jones) * exact.b), (got.r, jones * exact.r)
    return max(error(*pair) for pair in pairs), got.error_estimate


@pytest.mark.parametrize("kappa", [1, -1])
@pytest.mark.parametrize("order", [2, 4, 6])
@pytest.mark.parametrize(("direction", "method", "manakov"), CASES)
def test_measured_order(direction, method, manakov, order, kappa):
    pulse, found = Sech(0.2 if method == "ic1" else 0.35, 0.7, 0.2, 1.0, kappa), []
    lam = LAM if direction == "inverse" else np.linspace(-1, 1, 21)
    for size in (201, 401):
        t = (
            np.linspace(-30, 30, size)
            if direction == "forward"
            else np.linspace(-26, 10, size // 2 + 1)
        )
        with collect_warnings():  # the window ends mid-pulse
            found.append(errors(direction, pulse, t, lam, manakov, method=method, order=order))
    expected = 2 if method == "ic1" else order
    assert np.log2(found[0][0] / found[1][0]) == pytest.approx(expected, abs=0.2)
    assert all((estimate is None) == (order == 2 and method != "ic1") for _, estimate in found)
    assert all(true <= 3 * estimate for true, estimate in found if estimate is not None)


@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-8, 1e-10])
@pytest.mark.parametrize("pulse", [Sech(0.4, 1, 0.5, 2), Sech(0.8, -2, 0, 0, kappa=-1)])
@pytest.mark.parametrize("manakov", [False, True])
@pytest.mark.parametrize("direction", ["forward", "inverse"])
def test_tol_is_met_and_the_estimate_is_honest(direction, manakov, pulse, tol):
    t, lam = np.linspace(-32, 32, 600), np.linspace(-11, 11, 4001)
    true, estimate = errors(direction, pulse, t, lam, manakov, tol=tol)
    assert estimate <= tol and true <= 3 * estimate


@pytest.mark.parametrize("method", ["nt", "ncg", "ic"])
def test_the_papers_methods_meet_tol(method):
    true, estimate = errors(
        "inverse", Sech(0.4), np.linspace(-18, 18, 145), method=method, tol=1e-6
    )
    assert true <= 3 * estimate <= 3e-6


def hard_signal(name):
    """Return samples that do not determine their signal well, and that signal's spectrum."""
    lam = np.linspace(-3, 3, 41)
    if name == "rectangle, edges on samples":
        t = np.linspace(-1, 3, 257)
        return t, 0.5 * ((t >= 0) & (t <= 2)), lam, rectangle(0.5, 2, lam)
    if name == "rectangle, edges between samples":
        t = (np.arange(256) + 0.5) / 64 - 1
        return t, 0.5j * ((t > 0) & (t < 2)), lam, rectangle(0.5j, 2, lam)
    if name == "cut off near its peak":
        t = np.linspace(-2.5, 2.5, 99)
        return t, Sech(0.1).u(t), lam, Sech(0.1).spectrum(lam)
    pulse = Sech(0.4, 0.3)
    if name == "noisy":
        t, noise = np.linspace(-20, 20, 512), np.random.default_rng(1).normal(size=512)
        return t, pulse.u(t) + 1e-3 * noise, lam, pulse.spectrum(lam)
    t = np.linspace(-20, 20, 36) if name == "under-sampled" else np.linspace(-6, 6, 200)
    return t, pulse.u(t), lam / 3, pulse.spectrum(lam / 3)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("rectangle, edges on samples", "under-sampled"),
        ("rectangle, edges between samples", "under-sampled"),
        ("cut off near its peak", "short-window"),
        ("noisy", "under-sampled"),
        ("under-sampled", "under-sampled"),
        ("cut off", "short-window"),
    ],
)
def test_forward_estimate_stays_honest_and_a_missed_tol_warns(name, cause):
    t, u, lam, exact = hard_signal(name)
    with warns(cause):
        results = [forward_nft(t, u, lam, tol=1e-8)]
    with collect_warnings():
        results += [forward_nft(t, u, lam, order=order) for order in (4, 6)]
    for got in results:
        assert max(error(got.b, exact.b), error(got.r, exact.r)) <= 3 * got.error_estimate < 1


@pytest.mark.parametrize(
    ("lam", "cause"),
    [(np.linspace(-9, 9, 141), "folded-kernel"), (LAM / 3, "narrow-band")],
)
def test_inverse_estimate_counts_a_poor_lam_grid(lam, cause):
    with warns(cause):
        true, estimate = errors("inverse", Sech(0.4), np.linspace(-11, 11, 300), lam, tol=1e-9)
    assert 1e-9 < true <= 3 * estimate


def test_inverse_estimate_stays_honest_on_a_rectangle():
    lam, t = np.linspace(-200, 200, 8001), (np.arange(256) + 0.5) / 64 - 1
    with warns("narrow-band"):
        wave = inverse_nft(t, lam, r=rectangle(0.5, 2, lam).r, tol=1e-8)
    assert error(wave.u, 0.5 * ((t > 0) & (t < 2))) <= 3 * wave.error_estimate


@pytest.mark.parametrize("options", [{"tol": 1e-6}, {"order": 4}, {"order": 6}], ids=str)
@pytest.mark.parametrize("name", ["r", "b"])
@pytest.mark.parametrize(
    ("lam", "amplitude"), [(FINE, 1.5), (FINE, 2.5), (FINE, 4), (DUAL, 1.5), (DUAL, 2.5)]
)
def test_strong_defocusing_spectra_are_right_or_say_so(lam, amplitude, name, options):
    pulse, t = Sech(amplitude, kappa=-1), np.linspace(-16, 16, 512)
    with collect_warnings() as warnings:
        wave = inverse_nft(
            t, lam, **{name: getattr(pulse.spectrum(lam), name)}, kappa=-1, **options
        )
    true = error(wave.u, pulse.u(t))
    assert true <= 3 * wave.error_estimate and (warnings or true <= options.get("tol", 0.02))


@pytest.mark.parametrize(
    ("amplitude", "half", "lam"),
    [
        (2.001, 10, LAM / 2),
        (2.2, 10, LAM / 6 + 4.5),
        (2.2, 16, LAM / 6 + 4.5),
        (0.499, 10, LAM / 2),
    ],
)
def test_forward_estimate_where_b_or_a_is_small(amplitude, half, lam):
    with collect_warnings():
        true, estimate = errors(
            "forward", Sech(amplitude), np.linspace(-half, half, 1024), lam, order=6
        )
    assert true <= 3 * estimate


def test_a_grid_too_coarse_for_a_defocusing_spectrum_is_refused():
    with pytest.raises(ValueError, match="sample it more finely"):
        errors("inverse", Sech(4, kappa=-1), np.linspace(-16, 16, 512), DUAL)


def test_tol_below_rounding_warns():
    with warns("rounding"):
        assert errors("forward", Sech(0.4), np.linspace(-40, 40, 900), tol=1e-17)[0] < 1e-12


@pytest.mark.parametrize("order", [2, 4, 6])
def test_a_grossly_under_sampled_signal_warns_without_tol(order):
    t = np.linspace(-20, 20, 64)
    with warns("under-sampled"):
        forward_nft(t, 3 / np.cosh(t) ** (1 + 4j), [0.0, 1.0], order=order)


def test_strong_chirped_pulse_against_an_ode_solver():
    def signal(t):
        return 5.2 / np.cosh(t) ** (1 + 4j)

    t, lam = np.linspace(-30, 30, 2048), np.linspace(-6, 6, 13)
    got, exact = forward_nft(t, signal(t), lam, tol=1e-9), integrate(signal, (-30, 30), lam)
    assert max(error(got.a, exact.a), error(got.b, exact.b)) < 1e-9
