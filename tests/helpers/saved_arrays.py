"""A small waveform, and the ways in which NumPy and MATLAB save variables."""

import h5py
import numpy as np
from scipy.io import savemat

T = np.linspace(-4, 4, 33)
U = np.exp(1j * T) / np.cosh(T)
BOTH = np.array([U, 0.5j * U[::-1]])
BITS = [0, 1, 1, 0, 1, 0, 0, 0]


def save_v73(path, variables):
    """Lay variables out as MATLAB does: two axes or more, reversed, complex as a compound."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            for field, item in value.items() if isinstance(value, dict) else [("", value)]:
                is_text = isinstance(item, str)
                array = np.atleast_2d(np.uint16(list(map(ord, item))) if is_text else item).T
                if array.dtype.kind == "c":
                    array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
                dataset = file.create_dataset(f"{name}/{field}".strip("/"), data=array)
                dataset.attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


SAVERS = {
    "a.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "v5.mat": lambda path, variables: savemat(path, variables, do_compression=True),
    "v73.MAT": save_v73,
}
