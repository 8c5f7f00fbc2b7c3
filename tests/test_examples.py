"""Every example runs in its quick form, and every snippet in the docs runs as written."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

from nftlink.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script), "--quick"])
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"\d\.\d", printed) and not re.search(r"\bnan\b", printed)
    figures = re.findall(r"^Figure: (.*)", printed, re.MULTILINE)
    assert len(figures) == (
        6 if "paper" in script.name else script.read_text("utf-8").count("savefig")
    )
    assert all(Path(name).read_bytes().startswith(b"\x89PNG") for name in figures)


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", list(filter(snippets, PAGES)), ids=lambda path: path.name)
def test_snippets(page, tmp_path, monkeypatch, capsys):
    """A comment after `print(...)` is what it must print."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for snippet in snippets(page):
        exec(compile(snippet, page.name, "exec"), names)
        printed = capsys.readouterr().out.splitlines()
        for expected in re.findall(r"^print\(.*\)  # (.*)", snippet, re.MULTILINE):
            assert expected in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", ["README.md", "docs/scenarios.md", "docs/studies.md"])
def test_commands(name, tmp_path, monkeypatch, capsys):
    """The page's `nftlink` commands run in order, on a shorter link."""
    monkeypatch.chdir(tmp_path)
    text = (ROOT / name).read_text("utf-8").replace("\\\n", "")
    commands = re.findall(
        r"^nftlink ((?:run|sweep|plot|presets)\b[^>#\n]*)(?:> (\S+))?", text, re.M
    )
    assert commands
    for command, redirect in commands:
        words = shlex.split(command)
        if words[0] in ("run", "sweep"):
            words += ["--set", "bursts=1", "--set", "fiber.spans=2", "--workers", "1"]
        with pytest.raises(SystemExit, match="0"):
            main(words)
        printed = capsys.readouterr().out
        if redirect:
            Path(redirect).write_text(printed, "utf-8")
