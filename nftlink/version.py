"""The version, and what tells one copy of the code from another that has the same version."""

import hashlib
import os
from importlib import metadata
from pathlib import Path

from channel.common.diagnostics import PACKAGES


def source_digest(root: Path) -> str:
    """Return a digest of the packages in a folder, whatever their place and their line endings."""
    digest = hashlib.sha256()
    for package in PACKAGES:
        for folder, folders, files in os.walk(root / package):
            folders[:] = sorted(name for name in folders if _is_module(name))
            place = Path(folder).relative_to(root).as_posix()
            for name in sorted(files):
                if name.endswith(".py") and _is_module(name.removesuffix(".py")):
                    with open(os.path.join(folder, name), "rb") as file:
                        source = file.read().replace(b"\r\n", b"\n")
                    digest.update(f"{place}/{name}".encode() + source)
    return digest.hexdigest()[:12]


def _is_module(name: str) -> bool:
    return name.isidentifier() and name != "__pycache__"  # and so no editor's copy


VERSION = metadata.version("nftlink")
# Taken on import, since a worker keeps running what it imported even after an upgrade.
FINGERPRINT = f"{VERSION} (source {source_digest(Path(__file__).parents[1])})"
