"""The equaliser as a stage of a simulated link."""

import numpy as np
import pytest
from captures import DUAL, RATE, SHORT, load

from channel import Signal
from nftlink import (
    Link,
    simulate,
)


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
