"""Compiled kernels. Not public: the documented classes and functions stand in front of them."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any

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
def replaced(stand_ins: Mapping[str, Any]) -> Iterator[None]:
    """Call other functions in place of the named kernels, in this process, until the block ends."""
    before = {name: globals()[name] for name in stand_ins}
    globals().update(stand_ins)
    try:
        yield
    finally:
        globals().update(before)


def plain_numpy() -> AbstractContextManager[None]:
    """Run the library on the NumPy twins until the block ends."""
    return replaced({name: getattr(twins, name) for name in __all__})
