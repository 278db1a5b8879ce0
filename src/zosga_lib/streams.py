"""Random numbers that depend on a seed, a purpose, a run and a draw's index, and nothing else."""

import zlib

import numpy as np

from . import kernels
from .checks import Complex, Real, whole
from .kernels.lanes import WIDTH


def as_runs(runs: int | range) -> range:
    """A number of runs, or a range of consecutive ones, as a range."""
    if isinstance(runs, range):
        return range(whole("the first run", runs.start), whole("runs", runs.stop, runs.start + 1))
    return range(whole("runs", runs, 1))


class Stream:
    """Numbered draws for several runs side by side. Any draw can be made again, in any order."""

    def __init__(self, seed: int, purpose: str, runs: range) -> None:
        self.runs = len(runs)
        # Philox can jump straight to a run: its four words become that run's key.
        source = np.random.Philox([zlib.crc32(purpose.encode()), whole("seed", seed)])
        words = source.advance(runs.start).random_raw((-(-self.runs // WIDTH), WIDTH, 4))
        self.keys = np.ascontiguousarray(words[..., :3].transpose(0, 2, 1))

    def uniforms(self, index: int, count: int) -> Real:
        """(runs, count) numbers, uniform in (0, 1]."""
        return kernels.uniforms(self.keys, index, self.runs, count)

    def normals(self, index: int, count: int) -> Real:
        """(runs, count) standard normal numbers."""
        return kernels.normals(self.keys, index, self.runs, count)

    def complex_normals(self, index: int, *shape: int) -> Complex:
        """For each run, circular complex normal numbers of unit variance, in that ``shape``."""
        parts = self.normals(index, 2 * int(np.prod(shape))) * 0.5**0.5
        return parts.view(np.complex128).reshape(self.runs, *shape)

    def signs(self, index: int, count: int) -> Real:
        """(runs, count) numbers, each -1 or 1 with equal odds."""
        return np.copysign(1.0, self.normals(index, count))
