"""The modem: constellations, pulses, schemes, the transmitter and the receiver."""

from transceiver import _shadowing  # noqa: F401
from transceiver.constellations import Constellation
from transceiver.receiver import Receiver
from transceiver.settings import ReceiverSettings, TransmitterSettings
from transceiver.transmitter import Transmitter

__all__ = ["Constellation", "Receiver", "ReceiverSettings", "Transmitter", "TransmitterSettings"]
