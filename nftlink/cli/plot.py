"""`nftlink plot`: draw the results of a sweep."""

from pathlib import Path
from typing import Annotated

import typer

from channel.common.diagnostics import collect_warnings
from nftlink.cli.console import show_warnings
from nftlink.cli.options import PICTURES, ForceOption, check_output, split_assignment, valued
from nftlink.files.output import atomic_write
from nftlink.sweeps.plot import DEFAULT_METRIC, plot_sweep


def plot(
    results: Annotated[Path, typer.Argument(metavar="RESULTS", help="The file of a sweep.")],
    metric: Annotated[str, typer.Option(help="What to draw: ber, or snr_db,ber.")] = DEFAULT_METRIC,
    x: Annotated[
        str | None, typer.Option("--x", metavar="KEY", help="The varied key along the axis.")
    ] = None,
    by: Annotated[str | None, valued("KEY", "The varied key with a curve for each value.")] = None,
    select: Annotated[
        list[str] | None,
        valued("KEY=VALUES", "Keep only these values; may be repeated."),
    ] = None,
    out: Annotated[
        Path | None,
        valued("FILE", "A PNG, PDF or SVG file; by default beside RESULTS."),
    ] = None,
    force: ForceOption = False,
) -> None:
    """Plot a metric of a sweep against a varied key, with a curve for each value of another."""
    from matplotlib import rc_context

    check_output("--out", out, PICTURES, force)
    chosen = dict(split_assignment("--select", text) for text in select or [])
    if len(chosen) < len(select or []):
        raise ValueError("A key is selected twice. List its values once: --select key=a,b")
    with collect_warnings() as warnings:
        figure = plot_sweep(results, metric, x=x, by=by, select=chosen)
    if out is None:
        drawn = [] if metric == DEFAULT_METRIC else metric.replace(",", " ").split()
        out = results.with_name("_".join([results.stem, *drawn]) + ".png")
    # Publishers refuse matplotlib's default Type 3 fonts.
    with atomic_write(out, overwrite=force) as draft, rc_context({"pdf.fonttype": 42}):
        figure.savefig(draft, dpi=300)
    show_warnings(warnings)
    print(f"Figure: {out}")
