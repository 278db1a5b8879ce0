"""Compiled kernels. Not public: the documented classes and functions stand in front of them."""

from collections.abc import Iterator
from contextlib import contextmanager

from . import twins
from .cascade import add_cascade, direct_paths, pull_back
from .elementwise import (
    all_between,
    first_order_rise,
    moebius,
    phasor,
    polar,
    probe_points,
    projected_step,
)
from .probing import add_surface, probed_channels, start_sums
from .sampling import gaussian_field, normals, uniforms
from .second_stage import gram_wmmse, sumrate_cogradient

__all__ = [
    "add_cascade",
    "add_surface",
    "all_between",
    "direct_paths",
    "first_order_rise",
    "gaussian_field",
    "gram_wmmse",
    "moebius",
    "normals",
    "phasor",
    "polar",
    "probe_points",
    "probed_channels",
    "projected_step",
    "pull_back",
    "start_sums",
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
