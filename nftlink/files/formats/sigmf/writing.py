"""Writing a SigMF recording, through the sigmf package."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from nftlink.files.contents import FILE_VERSION, OutgoingWaveform


def _describe(wave: OutgoingWaveform) -> tuple[Any, list[str]]:
    """Return the recording as the sigmf package's object, and the extras that it lacks."""
    from sigmf import SigMFFile, schema

    rate_rule = schema.get_schema()["properties"]["global"]["properties"]["core:sample_rate"]
    if wave.sample_rate_hz > (most := rate_rule.get("maximum", np.inf)):
        raise ValueError(
            f"SigMF allows sample rates up to {most:g} Hz, not "
            f"{wave.sample_rate_hz:g}. Resample the waveform, or write .mat or .npz."
        )
    keys: dict[str, Any] = {
        "core:datatype": "cf64_le",
        "core:sample_rate": wave.sample_rate_hz,
        "core:num_channels": len(wave.polarizations()),
        "core:recorder": "nftlink",
        "core:extensions": [
            {"name": "nftlink", "version": f"{FILE_VERSION}.0.0", "optional": True}
        ],
        "nftlink:format": FILE_VERSION,
    }
    left_out = []
    for name, value in wave.extras.items():
        if f"nftlink:{name}" in keys:
            left_out.append(name)
        elif isinstance(value, str):
            keys[f"nftlink:{name}"] = value
        elif name == "bits" and value.ndim == 1 and np.isin(value, (0, 1)).all():
            keys["nftlink:bits"] = (value.astype(np.uint8) + ord("0")).tobytes().decode()
        elif value.ndim == 0 and value.dtype.kind != "c" and np.isfinite(value):
            keys[f"nftlink:{name}"] = value.item()
        else:
            left_out.append(name)
    recording = SigMFFile(global_info=keys)
    interleaved = wave.samples.T.astype("<c16", copy=False).tobytes()
    recording.set_data_file(data_buffer=io.BytesIO(interleaved))
    recording.add_capture(0)
    return recording, left_out


def write_pair(drafts: list[Path], wave: OutgoingWaveform) -> list[str]:
    """Fill the drafts of the data and the metadata, and return the extras left out."""
    recording, left_out = _describe(wave)
    drafts[0].write_bytes(recording.data_buffer.getbuffer())
    drafts[1].write_text(recording.dumps() + "\n", encoding="utf-8")
    return left_out


def write_archive(drafts: list[Path], wave: OutgoingWaveform) -> list[str]:
    """Fill the draft of an archive, and return the extras left out."""
    recording, left_out = _describe(wave)
    with drafts[0].open("wb") as file:
        recording.archive(name=wave.path.stem, fileobj=file)
    return left_out
