"""What the subcommands share: options, consoles, the progress bar and JSON output."""

import json
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from numba.core import event
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from channel import AccuracyWarning
from channel.common.diagnostics import PACKAGES
from channel.common.notes import log
from channel.common.threads import MAX_WORKERS
from channel.common.wording import on_command_line
from nftlink.changes import parse_value
from nftlink.plugins import load_plugin
from nftlink.scenario import Scenario

stdout = Console(markup=False, highlight=False, emoji=False)
stderr = Console(markup=False, highlight=False, emoji=False, stderr=True, soft_wrap=True)

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or the name of a preset.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Change a key; may be repeated."),
]


def _load_plugins(paths: list[Path] | None) -> None:
    for path in paths or []:
        load_plugin(path)


PluginOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin",
        metavar="FILE.py",
        callback=_load_plugins,
        help="Run this file, which registers parts of your own; may be repeated.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object, not a table.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace files that exist.")]
FolderOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the figure, metrics and scenario here.")
]
WorkersOption = Annotated[
    int | None, typer.Option(min=1, max=MAX_WORKERS, help="Cores to use; all by default.")
]


def split_assignment(flag: str, text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise ValueError(f"{flag} takes table.key=value, as in fiber.spans=10, not {text!r}.")
    return key.strip(), value


def parse_changes(assignments: list[str] | None) -> dict[str, Any]:
    pairs = (split_assignment("--set", text) for text in assignments or [])
    return {key: parse_value(value) for key, value in pairs}


def load_scenario(source: str, assignments: list[str] | None) -> Scenario:
    return Scenario.load(source, parse_changes(assignments))


def strict_json(values: dict[str, Any]) -> str:
    return json.dumps(values, indent=2, allow_nan=False)


@contextmanager
def command_line_wording() -> Iterator[None]:
    """Spell options as flags, and print notes and uncollected warnings as they arise."""
    handler, level, python_way = _Notes(), log.level, warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, AccuracyWarning):
            show_warnings([message])
        else:
            python_way(message, category, *place, **more)

    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        with on_command_line(overwrite="--force"), warnings.catch_warnings():
            warnings.simplefilter("always", AccuracyWarning)
            warnings.showwarning = show
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        stderr.print(f"Note: {record.getMessage()}")


def show_warnings(messages: Iterable[object]) -> None:
    for message in messages:
        stderr.print(f"Warning: {message}", style="yellow")


@contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total) that moves a bar on standard error."""
    if not stderr.is_terminal:  # in older releases of rich, even a disabled bar prints a line
        yield lambda done, total: None
        return
    columns = (BarColumn(), MofNCompleteColumn(), unit, TimeRemainingColumn(), "left")
    with Progress(*columns, console=stderr, transient=True) as bar:
        task = bar.add_task(unit, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, compiling: event.Event) -> None:
        # Older releases of rocket-fft compile a little of their own in every process.
        package = compiling.data["dispatcher"].py_func.__module__.partition(".")[0]
        if package in PACKAGES and not self.said:
            self.said = True
            stderr.print("Compiling the numerical kernels, which can take half a minute.")

    def on_end(self, _: event.Event) -> None:
        pass


def announce_compiling() -> Any:
    """Return a context in which the first compilation, as opposed to a cache hit, is announced."""
    return event.install_listener("numba:compile", _CompileNotice())
