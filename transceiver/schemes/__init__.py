"""The modulation schemes. A new one is a subclass of `Scheme` in a file, and an entry here."""

from transceiver.schemes.b_modulation import BModulation
from transceiver.schemes.base import Scheme
from transceiver.schemes.dbp import BackPropagation
from transceiver.schemes.edc import DispersionCompensation
from transceiver.schemes.nis import InverseSynthesis
from transceiver.schemes.solitons import SolitonModulation

SCHEMES: dict[str, type[Scheme]] = {
    "nis": InverseSynthesis,
    "b-modulation": BModulation,
    "solitons": SolitonModulation,
    "edc": DispersionCompensation,
    "dbp": BackPropagation,
}
