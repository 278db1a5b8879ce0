"""The correlated Rician channel of a network."""

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from . import kernels
from .checks import InputError, whole
from .fading import Fading, Layout, Route
from .kernels.tiles import Array, tile
from .network import Network
from .settings import from_db
from .streams import Stream, as_runs


class _Link:
    """A matrix whose rows lie on a grid: a fixed mean part plus correlated Gaussian scattering."""

    def __init__(
        self,
        stream: Stream,
        grid: tuple[int, int],
        amplitude: Sequence[float],
        rician_db: float,
        along: Sequence[float],
        across: float = 0.0,
    ) -> None:
        size, beta = grid[0] * grid[1], from_db(rician_db)
        scale = np.tile(amplitude, (size, 1)) / math.sqrt(1 + beta)
        self.mean = tile(math.sqrt(beta) * scale * stream.complex_normals(0, *scale.shape))
        self._keys = stream.keys
        self._scattering = scale.astype(np.float32), grid[1], np.array(along, float), across

    def draw(self, index: int) -> Array:
        return kernels.gaussian_field(self._keys, index + 1, self.mean, *self._scattering)


class RicianChannel:
    """The fading of a network, for independent runs side by side.

    Each link is sqrt(C0 d^-alpha) (sqrt(beta) mean + scattering) / sqrt(1 + beta). The mean has
    independent unit complex normal entries and is drawn once a run. The scattering is new in
    every draw, with correlation r^|i - j| along the antennas and along each axis of a surface.
    Elements are numbered column by column. ``runs`` is a count, or a range of run numbers.
    """

    def __init__(self, network: Network, seed: int = 0, runs: int | range = 1) -> None:
        if not (network.aps and network.users):
            raise InputError("a network needs at least one entry in aps and one in users")
        runs = as_runs(runs)
        waves, users = network.propagation, [user.position_m for user in network.users]
        antennas = list(accumulate((ap.antennas for ap in network.aps), initial=0))
        elements = list(accumulate((s.elements for s in network.surfaces), initial=0))
        beta_in, beta_out = (
            waves.rician_db if own is None else own
            for own in (waves.rician_ap_irs_db, waves.rician_irs_user_db)
        )
        self._links: list[_Link] = []
        for a, ap in enumerate(network.aps):
            gains = [waves.amplitude(ap.position_m, at, waves.exponent_direct) for at in users]
            along = [waves.correlation_ap] * len(users)
            stream = Stream(seed, f"direct {a}", runs)
            self._links.append(
                _Link(stream, (1, ap.antennas), gains, waves.rician_direct_db, along)
            )
        routes = []
        for s, surface in enumerate(network.surfaces):
            grid, place, outgoing = (
                (surface.columns, surface.rows),
                surface.position_m,
                len(self._links),
            )
            gains = [waves.amplitude(place, at, waves.exponent_irs_user) for at in users]
            stream = Stream(seed, f"outgoing {s}", runs)
            self._links.append(_Link(stream, grid, gains, beta_out, network.user_correlations))
            for a, ap in enumerate(network.aps):
                if surface.fed_by is None or a + 1 in surface.fed_by:
                    routes.append(Route(elements[s], antennas[a], len(self._links), outgoing))
                    gains = [
                        waves.amplitude(ap.position_m, place, waves.exponent_ap_irs)
                    ] * ap.antennas
                    along = [waves.correlation_irs] * ap.antennas
                    stream = Stream(seed, f"incoming {s} {a}", runs)
                    self._links.append(
                        _Link(stream, grid, gains, beta_in, along, waves.correlation_ap)
                    )
        self.layout = Layout(
            len(runs), antennas[-1], len(users), elements[-1], tuple(antennas[:-1]), tuple(routes)
        )

    @property
    def mean(self) -> Fading:
        """The mean of every link."""
        return Fading(self.layout, [link.mean for link in self._links])

    def draw(self, index: int) -> Fading:
        """Draw number ``index``: the same whenever it is asked for, independent of all others."""
        index = whole("index", index)
        return Fading(self.layout, [link.draw(index) for link in self._links])

    def drift(self, fading: Fading, index: int, correlation: float) -> Fading:
        """``fading`` a moment later: its scattering mixed with that of draw ``index``."""
        if not 0 <= correlation <= 1:
            raise InputError(f"correlation must lie from 0 to 1, got {correlation}")
        fresh = math.sqrt(1 - correlation**2)
        links = [
            link.mean + correlation * (old - link.mean) + fresh * (link.draw(index) - link.mean)
            for link, old in zip(self._links, fading.links, strict=True)
        ]
        return Fading(self.layout, links)
