"""One state of nature: the intermediate channels, and the effective channel that they make."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from . import kernels
from .checks import Complex, InputError, as_array, spread
from .kernels.tiles import Array, tile, untile


class Route(NamedTuple):
    """The way from one AP over one surface: where it belongs, and which links make it."""

    first_element: int
    first_antenna: int
    incoming: int
    outgoing: int


class Layout(NamedTuple):
    """How links combine. ``direct`` holds each AP's first antenna; its link has the same place."""

    runs: int
    antennas: int
    users: int
    elements: int
    direct: tuple[int, ...]
    routes: tuple[Route, ...]


class Fading:
    """One draw of every link for several runs, with H(v) = Hd + G^H diag(v) Hr.

    The antennas of all APs are stacked into M and the elements of all surfaces into N. Where an
    AP does not feed a surface, that block of ``G`` is zero. Links are held in single precision.
    """

    def __init__(self, layout: Layout, links: list[Array]) -> None:
        self.layout, self.links = layout, links

    @classmethod
    def of(cls, G: Complex, Hr: Complex, Hd: Complex) -> Self:
        """From arrays ``G`` (runs, N, M), ``Hr`` (runs, N, K) and ``Hd`` (runs, M, K)."""
        runs, M, K = Hd.shape
        N = G.shape[1]
        if G.shape != (runs, N, M) or Hr.shape != (runs, N, K):
            raise InputError(f"G {G.shape}, Hr {Hr.shape} and Hd {Hd.shape} do not fit together")
        layout = Layout(runs, M, K, N, (0,), (Route(0, 0, 1, 2),))
        return cls(layout, [tile(Hd), tile(G), tile(Hr)])

    @property
    def Hd(self) -> Complex:
        """The direct channels, (runs, M, K)."""
        direct = self.links[: len(self.layout.direct)]
        return np.concatenate([untile(link, self.layout.runs) for link in direct], axis=1)

    @property
    def G(self) -> Complex:
        """The channel from antennas to elements, (runs, N, M)."""
        blocks = [(r.first_element, r.first_antenna, r.incoming) for r in self.layout.routes]
        return self._assemble(blocks, self.layout.antennas)

    @property
    def Hr(self) -> Complex:
        """The channels from elements to users, (runs, N, K)."""
        blocks = [(r.first_element, 0, r.outgoing) for r in self.layout.routes]
        return self._assemble(blocks, self.layout.users)

    def effective(self, reflection: ArrayLike) -> Complex:
        """H (..., runs, M, K) for reflection coefficients (N,) or (..., runs, N)."""
        runs, M, K, N, direct, routes = self.layout
        v = as_array("reflection", reflection, complex)
        if v.shape[-2:] != (runs, N):
            v = spread("reflection", v, (*v.shape[:-2], runs, N))
        H = np.empty((*v.shape[:-1], M, K), complex)
        stacked = H.reshape(-1, runs, M, K)
        v = v.reshape(len(stacked), runs, N)
        for link, first_antenna in zip(self.links, direct, strict=False):
            kernels.direct_paths(link, first_antenna, stacked)
        for element, antenna, G, Hr in routes:
            kernels.add_cascade(self.links[G], self.links[Hr], v, element, antenna, stacked)
        return H

    def probed(self, reflection: Complex, tuned: Mapping[int, int], resting: Complex) -> Complex:
        """``effective`` for a setting and its two probes, (3, runs, M, K), but faster.

        ``reflection`` (3, runs, tuned elements) holds the tuned surfaces, and ``tuned`` maps the
        first element of each to its place there. The others stay at ``resting`` (1, runs, N).
        """
        direct = self.links[: len(self.layout.direct)]
        sums = kernels.start_sums(direct[0] if len(direct) == 1 else np.concatenate(direct, axis=1))
        for element, antenna, G, Hr in self.layout.routes:
            v, place = (reflection, tuned[element]) if element in tuned else (resting, element)
            kernels.add_surface(self.links[G], self.links[Hr], v, place, antenna, sums)
        return kernels.probed_channels(sums, self.layout.runs)

    def pull_back(self, cogradient: ArrayLike) -> Complex:
        """dF/dv (runs, N) from dF/dH (runs, M, K): the chain rule, for those who know the links."""
        runs, M, K, N, _, routes = self.layout
        g = spread("cogradient", as_array("cogradient", cogradient, complex), (runs, M, K))
        out = np.zeros((runs, N), complex)
        for element, antenna, G, Hr in routes:
            kernels.pull_back(self.links[G], self.links[Hr], g, element, antenna, out)
        return out

    def _assemble(self, blocks: list[tuple[int, int, int]], width: int) -> Complex:
        out = np.zeros((self.layout.runs, self.layout.elements, width), complex)
        for top, left, link in blocks:
            block = untile(self.links[link], self.layout.runs)
            out[:, top : top + block.shape[1], left : left + block.shape[2]] = block
        return out
