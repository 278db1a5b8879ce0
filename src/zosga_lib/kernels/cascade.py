"""The effective channel Hd + G^H diag(v) Hr and its chain rule, in double precision."""

from typing import Any

import numpy as np

from .jit import inline, kernel
from .lanes import WIDTH, complex_view, join, to_double
from .tiles import Array, aligned_empty, as_rows, gather, scatter

_CHUNK = 8  # elements at a time: few enough that their operands stay in the first-level cache


@inline
def _double(z: Any) -> Any:
    return join(to_double(z.real), to_double(z.imag))


@kernel
def direct_paths(Hd: Array, first_antenna: int, H: Array) -> None:
    """Write an AP's tiled ``Hd`` (M, K) into ``H`` (settings, runs, antennas of all APs, K)."""
    block = aligned_empty((Hd[0].size // WIDTH, WIDTH), np.float64)
    flat, tiles = block.ravel(), Hd.reshape(len(Hd), -1)
    for s in range(len(H)):
        rows = as_rows(H[s])
        for tile in range(len(tiles)):
            for i in range(len(flat)):
                flat[i] = tiles[tile, i]
            scatter(block, tile * WIDTH, 2 * first_antenna * H.shape[3], rows)


@kernel
def add_cascade(
    G: Array, Hr: Array, reflection: Array, first_element: int, first_antenna: int, H: Array
) -> None:
    """Add a surface's path to ``H`` (settings, runs, antennas of all APs, K), in place.

    ``G`` (N, M) and ``Hr`` (N, K) are tiled. ``reflection`` is (settings, runs, elements).
    """
    tiles, N, M = G.shape[:3]
    settings, runs, _, K = H.shape
    incoming, outgoing = complex_view(G), complex_view(Hr)
    v_blocks = aligned_empty((settings, 2 * _CHUNK, WIDTH), np.float64)
    h_blocks = aligned_empty((settings, 2 * M * K, WIDTH), np.float64)
    v = complex_view(v_blocks.reshape(settings, _CHUNK, 2, WIDTH))
    h = complex_view(h_blocks.reshape(settings, M, K, 2, WIDTH))
    left = complex_view(aligned_empty((M, _CHUNK, 2, WIDTH), np.float64))
    right = complex_view(aligned_empty((K, _CHUNK, 2, WIDTH), np.float64))
    v_rows, h_rows = reflection.view(np.float64), H.reshape(settings, runs, -1).view(np.float64)
    for tile in range(tiles):
        run = tile * WIDTH
        for s in range(settings):
            gather(h_rows[s], run, 2 * first_antenna * K, h_blocks[s])
        for start in range(0, N, _CHUNK):
            count = min(_CHUNK, N - start)
            for s in range(settings):
                gather(v_rows[s], run, 2 * (first_element + start), v_blocks[s, : 2 * count])
            for i in range(count):
                for m in range(M):
                    left[m, i] = _double(incoming[tile, start + i, m]).conj()
                for k in range(K):
                    right[k, i] = _double(outgoing[tile, start + i, k])
            for m in range(M):
                for k in range(K):
                    for s in range(settings):
                        total = h[s, m, k]
                        for i in range(count):
                            total = total.plus(left[m, i] * right[k, i], v[s, i])
                        h[s, m, k] = total
        for s in range(settings):
            scatter(h_blocks[s], run, 2 * first_antenna * K, h_rows[s])


@kernel
def pull_back(
    G: Array, Hr: Array, g: Array, first_element: int, first_antenna: int, out: Array
) -> None:
    """Add a surface's dF/dv to ``out`` (runs, elements of all surfaces), given g = dF/dH."""
    tiles, N, M = G.shape[:3]
    K = g.shape[2]
    incoming, outgoing = complex_view(G), complex_view(Hr)
    g_block = aligned_empty((2 * M * K, WIDTH), np.float64)
    out_block = aligned_empty((2 * N, WIDTH), np.float64)
    cogradient = complex_view(g_block.reshape(M, K, 2, WIDTH))
    total = complex_view(out_block.reshape(N, 2, WIDTH))
    for tile in range(tiles):
        gather(as_rows(g), tile * WIDTH, 2 * first_antenna * K, g_block)
        gather(as_rows(out), tile * WIDTH, 2 * first_element, out_block)
        for n in range(N):
            for k in range(K):
                path = _double(incoming[tile, n, 0]).conj() * cogradient[0, k]
                for m in range(1, M):
                    path = path.plus(_double(incoming[tile, n, m]).conj(), cogradient[m, k])
                total[n] = total[n].plus(path, _double(outgoing[tile, n, k]))
        scatter(out_block, tile * WIDTH, 2 * first_element, as_rows(out))
