"""A lab experiment in software: generator, fibre, scope and receiver, beside the simulation."""

import argparse
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from nftlink import Scenario, plot_link, receive, simulate, transmit

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="send a few bursts only")
parser.add_argument("--seed", type=int, default=1, help="seed of the data, noise and impairments")
parser.add_argument("--out", type=Path, default=Path("results"), metavar="DIR")
options = parser.parse_args()

scenario = Scenario(bursts=2 if options.quick else 64, seed=options.seed)
rng = np.random.default_rng(options.seed)
sent = transmit(scenario)
field = scenario.fiber.propagate(sent.field, sent.sample_rate_hz, rng=rng)

# The scope triggers early, beats with a detuned laser, and takes 8 bits at 80 GS/s.
delay, offset_hz = rng.integers(20_000), rng.uniform(-500e6, 500e6)
field = np.pad(field, (delay, 1000))
turns = offset_hz / sent.sample_rate_hz * np.arange(field.size) + rng.random()
field = resample_poly(field * np.exp(2j * np.pi * turns), 2, 5)
capture = np.round(127 * field / np.abs(field).max())

found = receive(scenario, capture, 80e9)
result, sync = found.result, found.synchronization
print(f"Delay {1e9 * sync.delay_s:.4f} ns (true {1e9 * delay / sent.sample_rate_hz:.4f})")
print(f"Offset {sync.frequency_offset_hz / 1e6:.3f} MHz (true {offset_hz / 1e6:.3f})")
print(f"Captured: SNR {result.snr_db:.2f} dB, {result.bit_errors} errors in {result.bits} bits")
print(f"Simulated: SNR {simulate(scenario).snr_db:.2f} dB")
options.out.mkdir(parents=True, exist_ok=True)
plot_link(result).savefig(options.out / "lab_loop.png")
print(f"Figure: {options.out / 'lab_loop.png'}")
