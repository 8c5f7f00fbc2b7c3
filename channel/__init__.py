"""The fibre: parameters, soliton units, split-step propagation and amplifiers."""

from channel.common.errors import AccuracyWarning, ConvergenceError
from channel.fiber import Fiber
from channel.units import SolitonUnits

__all__ = ["AccuracyWarning", "ConvergenceError", "Fiber", "SolitonUnits"]
