"""What `write_waveform` writes: nftlink and other programs read it back, unless it is cut."""

import numpy as np
import pytest
import sigmf
from saved_arrays import BITS, BOTH, U, save_v73
from scipy.io import loadmat

from nftlink.files import read_bits, read_waveform, waveform_files, write_waveform
from nftlink.files.formats import FORMATS

WRITABLE = [ending for ending, found in FORMATS.items() if found.write]


@pytest.mark.parametrize("ending", [*WRITABLE, ".NPY", ".SIGMF-META"])
@pytest.mark.parametrize("samples", [U, BOTH, BOTH[:, :2]], ids=["one", "two", "square"])
def test_what_is_written_reads_back_exactly(tmp_path, ending, samples):
    path = tmp_path / f"wave.1{ending}"
    left_out = write_waveform(path, samples, 256e9 / 3, extras={"bits": BITS, "scenario": "a = 1"})
    assert sorted(tmp_path.iterdir()) == sorted(waveform_files(path))
    recording = read_waveform(path)
    assert np.array_equal(recording.samples, samples)
    assert recording.sample_rate_hz == pytest.approx(256e9 / 3, rel=1e-14)
    assert recording.notes == ()
    assert left_out == ["bits", "scenario"] or read_bits(path).tolist() == BITS
    with pytest.raises(ValueError, match="overwrite=True"):
        write_waveform(path, samples, 1e9)


def test_other_programs_read_what_is_written(tmp_path):
    for ending in ("mat", "npz", "npy", "csv", "sigmf", "sigmf-meta"):
        write_waveform(tmp_path / f"{ending}.{ending}", BOTH, 4e9, extras={"scenario": "a = 1"})
    for variables in (
        loadmat(tmp_path / "mat.mat", squeeze_me=True),
        np.load(tmp_path / "npz.npz"),
    ):
        assert np.array_equal(variables["u"], BOTH)
        assert (variables["sample_rate_hz"], variables["scenario"]) == (4e9, "a = 1")
    assert np.array_equal(np.load(tmp_path / "npy.npy")["u_y"], BOTH[1])
    table = np.genfromtxt(tmp_path / "csv.csv", delimiter=",", names=True)
    assert table["time_s"][4] == 1e-9 and np.array_equal(table["imag_y"], BOTH[1].imag)
    for name in ("sigmf.sigmf", "sigmf-meta.sigmf-meta"):
        recording = sigmf.sigmffile.fromfile(str(tmp_path / name))
        recording.validate()
        np.testing.assert_allclose(recording[:].T, BOTH, rtol=1e-6)
        assert recording.get_global_field("nftlink:scenario") == "a = 1"


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "v73.mat", "a.sigmf", "a.sigmf-data"])
def test_a_file_cut_anywhere_is_refused(tmp_path, name):
    path = tmp_path / name
    if name == "v73.mat":
        save_v73(path, {"u": U})
    else:
        write_waveform(path, np.tile(U, 30), 1e9)
    content = path.read_bytes()
    for length in np.linspace(1, len(content.rstrip(b"\0")) - 9, 12, dtype=int):
        path.write_bytes(content[:length])
        with pytest.raises(ValueError, match=r"cut off"):
            read_waveform(path)


@pytest.mark.parametrize(
    ("name", "samples", "rate", "extras", "message"),
    [
        ("a.xlsx", U, 1e9, {}, "must end in one of"),
        ("a.sigmf.gz", U, 1e9, {}, "only read"),
        ("a.mat", BOTH.T, 1e9, {}, "shape"),
        ("a.mat", [1, np.nan], 1e9, {}, "NaN"),
        ("a.mat", U, 0, {}, "sample_rate_hz"),
        ("a.sigmf-meta", U, 2e12, {}, "SigMF allows"),
        ("a.npz", U, 1e9, {"fs": 1}, "Rename"),
        ("a.npz", U, 1e9, {"settings": {}}, "must be a text"),
    ],
)
def test_a_refused_write_leaves_nothing(tmp_path, name, samples, rate, extras, message):
    with pytest.raises(ValueError, match=message):
        write_waveform(tmp_path / name, samples, rate, extras=extras)
    assert not list(tmp_path.iterdir())
