"""The same link with either sign of β₂: the focusing and the defocusing NFT."""

import argparse

from nftlink import Scenario, simulate

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="send two bursts only")
bursts = 2 if parser.parse_args().quick else 64

for scheme in ("nis", "b-modulation"):
    for beta2 in (-21.7, 21.7):
        changes = {"transmitter.scheme": scheme, "fiber.beta2_ps2_per_km": beta2, "bursts": bursts}
        result = simulate(Scenario.load("normal-dispersion", changes))
        print(f"{scheme:12} beta2 {beta2:+} ps^2/km: SNR {result.snr_db:.1f} dB")
