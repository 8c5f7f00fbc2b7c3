"""What the stepper needs of a way to hold a frame in memory and to move it along the fibre."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from channel.common.checks import ComplexArray


class Layout(ABC):
    """A frame rests half-way through its Fourier transform, with its polarisations on axis 0.

    From there each row reaches the spectrum by itself, and each column the time domain. So a stage
    is a pass over blocks of rows and one over blocks of columns, which stay in the cache and which
    threads can share.

    A layout is made from the dispersive phase per km and a wave plate's phase for x, both in turns
    and in numpy's order of frequencies, and from the plates' rotations.

    Attributes:
        samples: In each polarisation.
        row_blocks: In a stage.
    """

    samples: int
    row_blocks: int

    @abstractmethod
    def frame_of(self, field: ComplexArray) -> np.ndarray:
        """Return a (polarisation, time) field as a frame. This is linear."""

    @abstractmethod
    def field_of(self, frame: np.ndarray) -> ComplexArray:
        """Undo `frame_of`, using up the frame."""

    @abstractmethod
    def advance(self, frame: np.ndarray, usual_km: float, inside: int) -> Callable[..., None]:
        """Return the kernel that takes `frame` across each gap, and applies the kick after it.

        It takes some stages' `gaps_km`, `strengths` and `first_plate`, a table for the energy at
        the band's edge in each gap and block of rows, and the `counters` of the threads that run
        it. Most gaps are `usual_km`. The edge begins `inside` bins from zero on either side.
        """
