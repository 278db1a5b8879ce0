"""Compiled kernels. Not public: the documented classes and functions stand in front of them."""

from collections.abc import Iterator
from contextlib import contextmanager

from . import twins
from .cascade import add_cascade, direct_paths, pull_back
from .elementwise import moebius, phasor, probe_points, project
from .sampling import gaussian_field, normals, uniforms
from .second_stage import gram_wmmse, sumrate_cogradient

__all__ = [
    "add_cascade",
    "direct_paths",
    "gaussian_field",
    "gram_wmmse",
    "moebius",
    "normals",
    "phasor",
    "probe_points",
    "project",
    "pull_back",
    "sumrate_cogradient",
    "uniforms",
]


@contextmanager
def plain_numpy() -> Iterator[None]:
    """Run the library on the NumPy twins, in this process, until the block ends."""
    compiled = {name: globals()[name] for name in __all__}
    globals().update({name: getattr(twins, name) for name in __all__})
    try:
        yield
    finally:
        globals().update(compiled)
