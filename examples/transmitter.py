"""The transmitter in your own code, with your own symbols."""

import numpy as np

from channel import Fiber
from transceiver import Receiver, Transmitter

fiber = Fiber(spans=10, span_km=80, amplification="edfa", noise_figure_db=5)
tx = Transmitter(fiber, symbols_per_burst=32, guard_symbols=224, launch_power_dbm=-12)

# Any symbols will do. With a mean power of 1 they give the launch power asked for.
rng = np.random.default_rng(1)
symbols = (rng.normal(size=(8, 32)) + 1j * rng.normal(size=(8, 32))) / np.sqrt(2)

field = tx.modulate(symbols)  # in √W
print(f"{field.size} samples at {tx.sample_rate_hz / 1e9:g} GS/s")
print(f"Launch power {10 * np.log10(np.mean(abs(field) ** 2) / 1e-3):.1f} dBm")

received = Receiver(tx).demodulate(fiber.propagate(field, tx.sample_rate_hz, rng=rng))
print(f"EVM {100 * np.linalg.norm(received - symbols) / np.linalg.norm(symbols):.1f} %")
