"""A run's result as a table, as JSON, and as a folder of files."""

from pathlib import Path
from typing import Any

from rich.table import Table

from nftlink.cli.shared import show_warnings, stdout, strict_json
from nftlink.files.output import atomic_write_all, check_writable
from nftlink.plots.link import plot_link
from nftlink.result import Result
from nftlink.scenario import VERSIONS

_FILES = ("link.png", "metrics.json", "scenario.toml")


def check_folder(folder: Path | None, force: bool) -> None:
    """Refuse before the work starts if its files could not be written."""
    if folder is not None:
        for name in _FILES:
            check_writable(folder / name, overwrite=force)


def report(
    result: Result,
    as_json: bool,
    folder: Path | None,
    force: bool,
    extras: dict[str, Any] | None = None,
) -> None:
    """Print a result, and write it to `folder` if there is one. `extras` join the JSON."""
    values = VERSIONS | {"seed": result.scenario.seed} | (extras or {}) | result.to_dict()
    if not as_json:
        stdout.print(_table(result))
    show_warnings(result.warnings)
    if folder is not None:
        paths = [folder / name for name in _FILES]
        with atomic_write_all(paths, overwrite=force) as (figure, metrics, scenario):
            plot_link(result).savefig(figure)
            metrics.write_text(strict_json(values) + "\n", encoding="utf-8")
            scenario.write_text(result.scenario.to_toml(), encoding="utf-8")
        if not as_json:
            for path, kind in zip(paths, ("Figure", "Metrics", "Scenario"), strict=True):
                print(f"{kind}: {path}")
    if as_json:
        print(strict_json(values))


def _table(result: Result) -> Table:
    settings, fiber = result.scenario.transmitter, result.scenario.fiber
    title = f"{settings.scheme}, {settings.constellation.upper()}, {fiber.length_km:g} km"
    table = Table("Metric", "Value", "Detail", title=title, title_justify="left")
    for row in _rows(result):
        table.add_row(*row)
    return table


def _rows(r: Result) -> list[tuple[str, ...]]:
    spread = "" if r.snr_db_low is None else f"95 %: {r.snr_db_low:.2f} to {r.snr_db_high:.2f}"
    rows = [("Launch power", f"{r.launch_power_dbm:.2f} dBm", f"PAPR {r.papr_db:.1f} dB")]
    rows.append(("SNR", f"{r.snr_db:.2f} dB", spread))
    if r.snr_db_per_polarization.size == 2:
        rows.append(("  x, y", "{:.2f}, {:.2f} dB".format(*r.snr_db_per_polarization), ""))
    if r.noise_limit_db is not None:
        rows.append(("Noise limit", f"{r.noise_limit_db:.2f} dB", "a linear fibre's SNR"))
    rows.append(("EVM", f"{r.evm_percent:.3g} %", ""))
    rows.append(("Bit errors", f"{r.bit_errors:,}", f"in {r.bits:,} bits"))
    if r.bit_errors:
        rows.append(("BER", f"{r.ber:.2e}", f"95 %: {r.ber_low:.1e} to {r.ber_high:.1e}"))
    else:
        rows.append(("BER", f"< {r.ber_high:.1e}", "95 % bound"))
    if r.q_db is not None:
        rows.append(("Q", f"{r.q_db:.2f} dB", "from the BER"))
    elif r.q_db_low is not None:
        rows.append(("Q", f"> {r.q_db_low:.2f} dB", "from that bound"))
    if r.lost_eigenvalues or r.extra_eigenvalues:
        rows.append(("Eigenvalues", f"{r.lost_eigenvalues} lost", f"{r.extra_eigenvalues} extra"))
    achievable = f"{r.achievable_spectral_efficiency:.3g} bit/s/Hz, by GMI"
    return [
        *rows,
        ("GMI", f"{r.gmi_bits:.3f} bit/symbol", f"mutual information {r.mi_bits:.3f}"),
        ("Net rate", f"{r.net_rate_gbps:.4g} Gb/s", "guard, pilots and training counted"),
        ("Spectral efficiency", f"{r.spectral_efficiency:.3g} bit/s/Hz", "of the net rate"),
        ("Achievable rate", f"{r.achievable_rate_gbps:.4g} Gb/s", achievable),
        ("Occupied bandwidth", f"{r.occupied_bandwidth_ghz:.4g} GHz", "99 % of the power"),
    ]
