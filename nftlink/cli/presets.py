"""`nftlink presets`: list the scenarios that ship with nftlink, or print one."""

import sys
from typing import Annotated

import typer
from rich.table import Table

from nftlink import presets as shipped
from nftlink.cli.console import stdout


def presets(
    name: Annotated[
        str | None, typer.Argument(help="Print this preset as a scenario file.")
    ] = None,
) -> None:
    """List the presets, or print one as a scenario to start from."""
    if name is not None:
        sys.stdout.write(shipped.preset_text(name))
        return
    table = Table(box=None, pad_edge=False)
    table.add_column("Preset", no_wrap=True)
    table.add_column("Link")
    for row in shipped.presets().items():
        table.add_row(*row)
    stdout.print(table)
