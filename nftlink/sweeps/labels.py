"""The label and the units that a key's name implies."""

_UNITS = {  # by the end of a key's name; the first match counts
    "_ps2_per_km": "ps²/km",
    "_ps3_per_km": "ps³/km",
    "_ps_per_nm_km": "ps/nm/km",
    "_ps_per_sqrt_km": "ps/√km",
    "_per_w_km": "1/W/km",
    "_db_per_km": "dB/km",
    "_dbm": "dBm",
    "_db": "dB",
    "_gbaud": "GBd",
    "_ghz": "GHz",
    "_khz": "kHz",
    "_km": "km",
    "_nm": "nm",
    "_ps": "ps",
}
_SPELLINGS = {"beta2": "β₂", "beta3": "β₃", "gamma": "γ"} | {
    word: word.upper() for word in ("adc", "dac", "dbp", "nft", "pmd")
}


def describe(key: str) -> dict[str, str]:
    """Return them as the attributes of a netCDF variable.

    >>> describe("receiver.dbp_steps_per_span")["long_name"], describe("fiber.span_km")["units"]
    ('DBP steps per span', 'km')
    """
    name = key.rpartition(".")[2]
    ending = next((ending for ending in _UNITS if name.endswith(ending)), "")
    words = " ".join(_SPELLINGS.get(word, word) for word in name.removesuffix(ending).split("_"))
    label = words[0].upper() + words[1:] if words[0].isascii() else words
    return {"long_name": label, "units": _UNITS.get(ending, "1")}
