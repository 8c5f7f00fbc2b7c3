"""What keeps the sweeps' tests short."""

import pytest

from nftlink import use_workers
from nftlink.sweeps import results_file

IMAGES, DATASETS = {}, {}


@pytest.fixture(autouse=True)
def one_worker_unless_asked():
    """A child process takes longer to start than these sweeps take to end."""
    with use_workers(1):
        yield


@pytest.fixture(autouse=True)
def each_content_converted_once(monkeypatch):
    """To or from netCDF takes a third of a second, and the tests pass through the same states."""
    to_image, to_dataset = results_file._image, results_file._parse

    def image(dataset, in_progress):
        if (key := (repr(dataset.to_dict()), in_progress)) not in IMAGES:
            IMAGES[key] = to_image(dataset, in_progress)
        return IMAGES[key]

    def parse(stream):
        if (key := stream.getvalue()) not in DATASETS:
            DATASETS[key] = to_dataset(stream)
        return DATASETS[key].copy(deep=True)

    monkeypatch.setattr(results_file, "_image", image)
    monkeypatch.setattr(results_file, "_parse", parse)
