"""Channels that were measured or ray-traced, played back in place of the model."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .checks import Complex, Real
from .fading import Fading
from .streams import Stream


class ChannelSet(NamedTuple):
    """Draws of ``G`` (draws, N, M), ``Hr`` (draws, N, K) and ``Hd`` (draws, M, K).

    The effective channel is Hd + G^H diag(v) Hr. The last ``held_out`` draws are kept from
    learning. ``weights`` (K,) are the users' weights, if the file has them.
    """

    G: Complex
    Hr: Complex
    Hd: Complex
    held_out: int
    weights: Real | None = None


class RecordedChannel:
    """Random draws of a set to learn on, and its held-out draws, in turn, to score on."""

    def __init__(self, draws: ChannelSet, seed: int, runs: range) -> None:
        self._draws, self._runs = draws, np.array(runs)
        self._learning = len(draws.G) - draws.held_out
        self._stream = Stream(seed, "recorded", runs)

    def draw(self, index: int) -> Fading:
        """For each run, one of the learning draws."""
        uniform = self._stream.uniforms(index, 1)[:, 0]
        return self._take(np.ceil(uniform * self._learning).astype(int) - 1)

    def held_out(self, turn: int) -> Fading:
        """For each run, its next held-out draw."""
        return self._take(self._learning + (self._runs + turn) % self._draws.held_out)

    def _take(self, chosen: NDArray[np.int64]) -> Fading:
        return Fading.of(self._draws.G[chosen], self._draws.Hr[chosen], self._draws.Hd[chosen])
