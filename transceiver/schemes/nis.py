"""Nonlinear inverse synthesis: the spectrum of an ordinary burst becomes r(λ), or rho(λ).

Plainly, r = −x. The energy map keeps the phase and makes ln(1 + κ|r|²) = κ|x|², so the signal has
the burst's energy; in normal dispersion that also keeps |r| below 1.
"""

from transceiver.design import Design
from transceiver.schemes.continuous import ContinuousScheme
from transceiver.schemes.levels import Law


class InverseSynthesis(ContinuousScheme):
    def __init__(self, design: Design) -> None:
        kappa, mapped = (1 if design.fiber.beta2 < 0 else -1), design.settings.energy_map
        if mapped is None:
            mapped = kappa < 0
        super().__init__(design, design.settings.reflection, Law(0 if mapped else kappa))
