"""Compile the kernels and list the fonts, so that later processes find both in their caches."""

import matplotlib.font_manager  # noqa: F401

import zosga_lib as zl

for preset in ("3a", "6a"):  # between them: every method and both kinds of surface
    zl.run(preset, runs=2, iterations=20, workers=1)
