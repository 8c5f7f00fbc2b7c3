"""The conventional system with digital back-propagation through a noiseless copy of the fibre."""

from typing import TYPE_CHECKING

from channel.common.checks import ComplexArray
from transceiver.schemes.base import Detection
from transceiver.schemes.edc import DispersionCompensation

if TYPE_CHECKING:
    from transceiver.settings import ReceiverSettings


class BackPropagation(DispersionCompensation):
    def detect(self, field: ComplexArray, receiver: "ReceiverSettings") -> Detection:
        launched = self.fiber.back_propagate(
            field,
            self.design.sample_rate_hz,
            steps_per_span=receiver.dbp_steps_per_span,
            manakov=self.design.manakov,
        )
        return self._match(launched, -self.settings.precompensation)
