"""The fibre: parameters, soliton units, split-step propagation and amplifiers."""

from channel.common.errors import AccuracyWarning, ConvergenceError

__all__ = ["AccuracyWarning", "ConvergenceError"]
