"""The few facts that stand for a result's arrays in its repr."""

import numpy as np

from channel.common.checks import ComplexArray, FloatArray
from transceiver.nft.kicks import magnitude


def summary(
    axis: str,
    points: FloatArray,
    name: str,
    values: ComplexArray,
    manakov: bool,
    error: float | None,
) -> list[str]:
    """Return the axis, the batch, the polarisations, the peak and the error, each in words."""
    points, values = np.asarray(points), np.asarray(values)
    batch = values.shape[: -2 if manakov else -1]
    peak = np.fmax.reduce(magnitude(values) if manakov else np.abs(values), axis=None)
    count = f"{np.size(points)} point{'s' * (np.size(points) != 1)}"
    facts = [
        f"{count} of {axis} from {np.min(points.real):.4g} to {np.max(points.real):.4g}",
        f"up to {np.max(points.imag):.4g} above the axis" if np.iscomplexobj(points) else "",
        f"a batch of {'×'.join(map(str, batch))}" if batch else "",
        "two polarisations" if manakov else "",
        f"max|{name}| = {peak:.3g}",
        "" if error is None else f"error_estimate={error:.1e}",
    ]
    return [fact for fact in facts if fact]


def listed(values: ComplexArray) -> str:
    """Write each value to six digits, without a part that is too small to show in them."""
    words = []
    for value in values:
        real, imag = (x if abs(x) > 5e-7 * abs(value) else 0 for x in (value.real, value.imag))
        words.append(f"{value:.6g}" if real and imag else f"{imag:.6g}j" if imag else f"{real:.6g}")
    return ", ".join(words)
