"""b-modulation: the spectrum of an ordinary burst becomes b(λ).

A signal lasts exactly as long as the Fourier transform of its b does, so the transform adds no
tail to the burst. Focusing needs |b| < 1, which either reversible map gives at any power:

    |b|² = |x|²/(1 + |x|²),  or with the energy map  |b|² = 1 − e^{−|x|²}.

The map itself gives a strong burst skirts, shorter than the tail of `nis`. In normal dispersion b
is unbounded and needs no map: |b| = |x|, and the burst is strictly time-limited at any power.
"""

from transceiver.design import Design
from transceiver.schemes.continuous import ContinuousScheme
from transceiver.schemes.levels import Law


class BModulation(ContinuousScheme):
    def __init__(self, design: Design) -> None:
        super().__init__(design, "b", Law(0 if design.settings.energy_map else 1))
