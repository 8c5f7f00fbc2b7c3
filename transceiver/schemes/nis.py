"""Nonlinear inverse synthesis: the spectrum of an ordinary burst becomes r(λ), or rho(λ).

Plainly, r = −x. The energy map keeps the phase and makes ln(1 + κ|r|²) = κ|x|², so the signal has
the burst's energy; in normal dispersion that also keeps |r| below 1.
"""

import numpy as np

from transceiver.design import Design
from transceiver.schemes.continuous import ContinuousScheme


class InverseSynthesis(ContinuousScheme):
    def __init__(self, design: Design) -> None:
        super().__init__(design, design.settings.reflection, bend=-np.sign(design.fiber.beta2))
