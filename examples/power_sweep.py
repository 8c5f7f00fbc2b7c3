"""SNR against launch power: nonlinear inverse synthesis beside dispersion compensation."""

import argparse
from pathlib import Path

from nftlink import plot_sweep, sweep

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a few bursts at three powers")
parser.add_argument("--out", type=Path, default=Path("results"), metavar="DIR")
args = parser.parse_args()

results = sweep(
    "reference",
    {
        "transmitter.launch_power_dbm": "-22:-14:4" if args.quick else "-24:-10:2",
        "transmitter.scheme": ["nis", "edc"],
    },
    changes={"bursts": 2, "bursts_per_frame": 1} if args.quick else {},
    out=args.out / "power_sweep.nc",  # if the script is interrupted, it resumes from here
    overwrite=True,
)
print(results.snr_db.to_pandas().round(1))
print("Best power in dBm:", results.snr_db.idxmax("transmitter.launch_power_dbm").values)

plot_sweep(results).savefig(args.out / "power_sweep.png")
print("Figure:", args.out / "power_sweep.png")
