"""The link's settings, what follows from them, and propagation in physical units."""

import math
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from channel.amplifiers import AMPLIFIERS
from channel.amplifiers.span import Span
from channel.common.checks import ComplexArray, FloatArray, positive_number
from channel.common.settings import Settings, SettingsError, named
from channel.units import LIGHT_NM_PER_PS, NEPER_PER_DB, PLANCK_J_S, SolitonUnits

STANDARD_BETA2 = -21.7
_LEAST_GAMMA = 1e-12  # per W and km: soliton units of a linear fibre are those of a very weak one
_MOST_LOSS_DB = 2000  # beyond it, powers leave the range of a float


class Fiber(Settings):
    """A link of equal spans. The keys are those of a scenario's [fiber] table.

    The field, in √W, obeys A_z = ((g(z) − α)/2)·A − j(β₂/2)·A_tt + (β₃/6)·A_ttt + jγ|A|²A + noise.

    >>> fiber = Fiber(spans=1, span_km=1, amplification="none")
    >>> received = fiber.propagate(np.full(64, 0.01), sample_rate_hz=100e9)
    >>> print(f"{abs(received[0] / 0.01) ** 2:.3f}")
    0.955
    """

    spans: int = Field(default=25, ge=1, le=100_000, description="Number of spans.")
    span_km: float = Field(default=80.0, gt=0, le=1e6, description="Length of each span.")
    beta2_ps2_per_km: float | None = Field(
        default=None,
        ge=-1e6,
        le=1e6,
        description="Group-velocity dispersion β₂, negative if anomalous. "
        "It is −21.7 unless this key or `dispersion_ps_per_nm_km` is given.",
    )
    dispersion_ps_per_nm_km: float | None = Field(
        default=None, ge=-1e6, le=1e6, description="Dispersion as D = −2πc·β₂/λ², in place of β₂."
    )
    beta3_ps3_per_km: float = Field(
        default=0.0, ge=-1e6, le=1e6, description="Third-order dispersion β₃."
    )
    gamma_per_w_km: float = Field(default=1.3, ge=0, le=1e9, description="Kerr coefficient γ.")
    loss_db_per_km: float = Field(default=0.2, ge=0, le=1e6, description="Loss of power.")
    wavelength_nm: float = Field(
        default=1550.0,
        ge=100,
        le=20_000,
        description="Carrier wavelength, for the noise and for D.",
    )
    amplification: Annotated[str, named(AMPLIFIERS)] = Field(
        default="distributed", description=f"What makes up for the loss: {', '.join(AMPLIFIERS)}."
    )
    n_sp: float = Field(
        default=1.13,
        ge=0,
        le=1e6,
        description="Spontaneous-emission factor of distributed and Raman gain.",
    )
    noise_figure_db: float = Field(
        default=5.0, ge=0, le=100, description="Noise figure of each EDFA."
    )
    raman_pump_loss_db_per_km: float = Field(
        default=0.25, ge=0, le=10, description="Loss at the wavelength of the backward Raman pump."
    )
    noise: bool = Field(default=True, description="Whether the amplifiers add their noise.")
    pmd_ps_per_sqrt_km: float = Field(
        default=0.0,
        ge=0,
        le=1000,
        description="Mean differential group delay over √length; for two polarisations only.",
    )
    pmd_plate_km: float = Field(
        default=1.0, ge=1e-6, description="Longest of the random wave plates that model PMD."
    )
    step_km: float | None = Field(
        default=None,
        gt=0,
        description="Step of the symmetric split step. "
        "Without it or `tol`, the steps follow from the signal's band and power.",
    )
    tol: float | None = Field(
        default=None,
        gt=0,
        lt=1,
        description="Relative L2 error to meet by choice of step and order, in place of `step_km`.",
    )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        problems = []
        beta2, dispersion = self.beta2_ps2_per_km, self.dispersion_ps_per_nm_km
        if beta2 is not None and dispersion is not None:
            implied = self._beta2_of(dispersion)
            if not math.isclose(beta2, implied, rel_tol=5e-3):
                text = (
                    f"{{key}} means β₂ = {implied:.4g} ps²/km, but beta2_ps2_per_km is {beta2:g}."
                )
                problems.append(("dispersion_ps_per_nm_km", text + " Give only one of the two."))
        if self.step_km is not None and self.tol is not None:
            problems.append(("tol", "{key} and step_km both set the step. Give only one of them."))
        if self._loss_is_out_of_range():
            text = f"{{key}} takes over {_MOST_LOSS_DB} dB off the signal. Lower it or span_km."
            problems.append(("loss_db_per_km", text))
        if problems:
            raise SettingsError(problems)
        return self

    def _loss_is_out_of_range(self) -> bool:
        with np.errstate(all="ignore"):
            lowest = self.span.power(np.linspace(0, self.span_km, 65)).min()
            return min(lowest, self.net_gain) < 10 ** (-_MOST_LOSS_DB / 10)

    def _beta2_of(self, dispersion: float) -> float:
        return -dispersion * self.wavelength_nm**2 / (2 * math.pi * LIGHT_NM_PER_PS)

    @property
    def length_km(self) -> float:
        """The length of the whole link."""
        return self.spans * self.span_km

    @property
    def beta2(self) -> float:
        """β₂ in ps²/km, whichever key gave it."""
        if self.beta2_ps2_per_km is not None:
            return self.beta2_ps2_per_km
        if self.dispersion_ps_per_nm_km is not None:
            return self._beta2_of(self.dispersion_ps_per_nm_km)
        return STANDARD_BETA2

    @property
    def alpha_per_km(self) -> float:
        """The loss α, such that power falls as e^{−αz}."""
        return self.loss_db_per_km * NEPER_PER_DB

    @property
    def photon_energy_j(self) -> float:
        """hν at the carrier."""
        return PLANCK_J_S * LIGHT_NM_PER_PS * 1e12 / self.wavelength_nm

    @property
    def span(self) -> Span:
        """The power profile and the noise of one span."""
        return AMPLIFIERS[self.amplification](self)

    @property
    def span_input_powers(self) -> FloatArray:
        """The power that enters each span, over the launch power."""
        return self.span.gain ** np.arange(self.spans, dtype=np.float64)

    @property
    def mean_power_ratio(self) -> float:
        """The average of P(z)/P(0) over the link."""
        return float(self.span.effective_km / self.span_km * self.span_input_powers.mean())

    @property
    def net_gain(self) -> float:
        """Output over input power."""
        return float(self.span.gain**self.spans)

    @property
    def noise_density_w_per_hz(self) -> float:
        """The amplifiers' noise in each polarisation at the output; 0 if `noise` is off."""
        if not self.noise:
            return 0.0
        span = self.span
        each = span.noise_up_to(np.array([self.span_km]))[0] * span.gain + span.end_noise
        return float(each * self.span_input_powers.sum())

    def kerr_per_w_km(self, manakov: bool = False) -> float:
        """Return γ, times 8/9 for two polarisations."""
        return self.gamma_per_w_km * (8 / 9 if manakov else 1)

    def dispersion_phase(self, frequency_hz: ArrayLike) -> FloatArray:
        """Return the link's linear phase, (β₂ω²/2 − β₃ω³/6)·L.

        Without loss and Kerr effect, the link turns A into `ifft(fft(A) * exp(1j * phase))`, with
        the frequencies of `numpy.fft.fftfreq`.
        """
        omega = 2e-12 * np.pi * np.asarray(frequency_hz, dtype=np.float64)
        return (self.beta2 / 2 - self.beta3_ps3_per_km / 6 * omega) * omega**2 * self.length_km

    def units(self, t0_ps: float, *, manakov: bool = False) -> SolitonUnits:
        """Return the soliton units with the time scale `t0_ps`, for the path-averaged γ.

        >>> units = Fiber(beta2_ps2_per_km=-20, gamma_per_w_km=2).units(t0_ps=100)
        >>> print(f"{units.power_w:.4f} W, length {units.length:.1f}")
        0.0010 W, length 4.0
        """
        t0_ps = positive_number("t0_ps", t0_ps)
        if self.beta2 == 0:
            key = "dispersion_ps_per_nm_km" if self.beta2_ps2_per_km is None else "beta2_ps2_per_km"
            raise ValueError(
                f"fiber.{key} is 0, but soliton units and the nonlinear Fourier transform need "
                "dispersion. Give it another value."
            )
        gamma = max(self.kerr_per_w_km(manakov) * self.mean_power_ratio, _LEAST_GAMMA)
        return SolitonUnits(
            t0_s=t0_ps * 1e-12,
            power_w=abs(self.beta2) / (gamma * t0_ps**2),
            kappa=1 if self.beta2 < 0 else -1,
            length=-self.beta2 * self.length_km / t0_ps**2,
        )

    def propagate(
        self,
        field: ArrayLike,
        sample_rate_hz: float,
        *,
        rng: np.random.Generator | int | None = None,
        step_km: float | None = None,
        tol: float | None = None,
        manakov: bool = False,
    ) -> ComplexArray:
        """Return the field at the end of the link.

        Args:
            field: One period of the launch field, in √W. Time is the last axis, and leading axes
                are a batch, whose members share the wave plates but not the noise.
            sample_rate_hz: The field's sample rate. The noise is white over this band.
            rng: A seed or generator for the noise and the wave plates. None takes fresh entropy.
            step_km: Use the symmetric scheme at this step, with a shorter last step in a span
                that is no multiple of it.
            tol: Choose step and order for this relative L2 error of the noiseless field.
                Either argument overrides both keys. With none, the steps follow from the field.
            manakov: Axis −2 holds two polarisations, which obey the Manakov equation.
        """
        from channel.propagation import propagate  # numba loads only when a field is sent

        fiber = self if step_km is None and tol is None else self.replace(step_km=step_km, tol=tol)
        return propagate(fiber, field, sample_rate_hz, rng, manakov)

    def back_propagate(
        self,
        field: ArrayLike,
        sample_rate_hz: float,
        *,
        steps_per_span: int | None = None,
        manakov: bool = False,
    ) -> ComplexArray:
        """Return the launch field that the link, without noise and PMD, turns into `field`.

        `steps_per_span` equal symmetric steps undo `propagate` at that step exactly, and no count
        is warned of as too low. None is as fine as the default of `propagate`.
        """
        from channel.propagation import back_propagate

        return back_propagate(self, field, sample_rate_hz, steps_per_span, manakov)
