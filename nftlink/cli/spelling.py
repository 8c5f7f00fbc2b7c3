"""Symbols spelled out on consoles and in pipes whose code page cannot show them."""

import codecs
import sys
import unicodedata

_HANDLER = "nftlink.spell_out"
_SPELLED = {
    "−": "-", "–": "-", "—": "-", "×": "x", "·": "*", "±": "+/-", "√": "sqrt ", "∫": "integral ",
    "≤": "<=", "≥": ">=", "≈": "~", "→": "->", "∞": "inf", "°": " deg", "′": "'", "…": "...",
    "⟨": "<", "⟩": ">", "‖": "|", "½": "1/2", "¾": "3/4", "µ": "u", "Σ": "sum ", "λ": "lambda",
    "⁻": "^-", "“": '"', "”": '"', "‘": "'", "’": "'",
}  # fmt: skip


def spell_out_symbols() -> None:
    """Make standard output and error write "beta2" where they have no "β₂"."""
    codecs.register_error(_HANDLER, _spelled)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=_HANDLER)


def _spelled(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object
    return "".join(
        _spell(text[k], text[k - 1 : k]) for k in range(error.start, error.end)
    ), error.end


def _spell(symbol: str, before: str) -> str:
    if symbol in _SPELLED:
        return _SPELLED[symbol]
    name = unicodedata.name(symbol, "")
    if name.startswith("GREEK"):
        letter = name.rpartition(" ")[2]
        return letter.lower() if "SMALL" in name else letter.capitalize()
    # This lowers superscripts, raises subscripts and takes accents off.
    plain = unicodedata.normalize("NFKD", symbol).encode("ascii", "ignore").decode()
    raised = _is_superscript(symbol) and not _is_superscript(before)
    return "^" * raised + plain or symbol.encode("ascii", "backslashreplace").decode()


def _is_superscript(symbol: str) -> bool:
    return bool(symbol) and unicodedata.name(symbol, "").startswith("SUPERSCRIPT")
