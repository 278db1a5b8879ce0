"""Each compiled kernel again, in plain NumPy and with the same arguments.

The tests hold the kernels against these, and the benchmark times them side by side.
"""

import numpy as np

from .sampling import INDEX_MIXER, WARM_UP
from .tiles import Array, tile, untile


def _words(keys: Array, index: int, runs: int, count: int) -> Array:
    generator = np.random.SFC64(0)
    state = generator.state
    words = np.empty((runs, count), np.uint64)
    for run, (a, b, c) in enumerate(keys.transpose(0, 2, 1).reshape(-1, 3)[:runs].tolist()):
        start = [a ^ (index * INDEX_MIXER % 2**64), b, c, (index << 32) % 2**64]
        state["state"]["state"] = np.array(start, np.uint64)
        generator.state = state
        words[run] = generator.random_raw(WARM_UP + count)[WARM_UP:]
    return words


def _uniform(words: Array) -> Array:
    return ((words >> 33).astype(np.float32) + 0.5).astype(float) / 2**31


def _complex_normal(words: Array) -> Array:
    angle = np.pi * (words.astype(np.int32) / 2**32 + (words >> 32 & 1))
    return np.sqrt(-np.log(_uniform(words))) * np.exp(1j * angle)


def _correlate(z: Array, axis: int, r: Array | float) -> None:
    z = np.moveaxis(z, axis, 0)
    for i in range(1, len(z)):
        z[i] = r * z[i - 1] + np.sqrt(1 - r**2) * z[i]


def uniforms(keys: Array, index: int, runs: int, count: int) -> Array:
    return _uniform(_words(keys, index, runs, count))


def normals(keys: Array, index: int, runs: int, count: int) -> Array:
    pairs = np.sqrt(2) * _complex_normal(_words(keys, index, runs, (count + 1) // 2))
    return np.ascontiguousarray(pairs.view(float)[:, :count])


def gaussian_field(
    keys: Array, index: int, mean: Array, scale: Array, rows: int, along: Array, across: float
) -> Array:
    runs = keys[:, 0].size
    z = _complex_normal(_words(keys, index, runs, scale.size)).reshape(runs, -1, rows, len(along))
    _correlate(z, 3, across)
    _correlate(z, 2, along)
    _correlate(z, 1, along)
    return mean + tile(scale * z.reshape(runs, *scale.shape))


def direct_paths(Hd: Array, first_antenna: int, H: Array) -> None:
    H[..., first_antenna : first_antenna + Hd.shape[1], :] = untile(Hd, H.shape[1])


def add_cascade(
    G: Array, Hr: Array, reflection: Array, first_element: int, first_antenna: int, H: Array
) -> None:
    runs, (N, M) = H.shape[1], G.shape[1:3]
    v = reflection[..., first_element : first_element + N, None]
    H[..., first_antenna : first_antenna + M, :] += untile(G, runs).conj().mT @ (
        v * untile(Hr, runs)
    )


def start_sums(Hd: Array) -> Array:
    return np.stack([Hd, 0 * Hd, 0 * Hd], axis=1)


def add_surface(
    G: Array, Hr: Array, reflection: Array, first_element: int, first_antenna: int, sums: Array
) -> None:
    runs, (N, M) = reflection.shape[1], G.shape[1:3]
    setting, *probes = reflection[..., first_element : first_element + N, None]
    incoming, outgoing = untile(G, runs).conj().mT, untile(Hr, runs)
    for s, v in enumerate([setting, *(probe - setting for probe in probes)]):
        sums[:, s, first_antenna : first_antenna + M] += tile(incoming @ (v * outgoing))


def probed_channels(sums: Array, runs: int) -> Array:
    H, *offsets = untile(sums, runs).swapaxes(0, 1)
    return np.stack([H, *(H + offset for offset in offsets)])


def signal_and_rest(H: Array, W: Array, noise: Array | float) -> tuple[Array, Array, Array]:
    """T[k, j] = h_k^H w_j, its diagonal, and each user's interference plus noise."""
    T = H.conj().mT @ W
    others = 1 - np.eye(T.shape[-1])  # masking keeps the digits that subtracting would lose
    return T, T.diagonal(axis1=-2, axis2=-1), (abs(T) ** 2 * others).sum(axis=-1) + noise


def pull_back(
    G: Array, Hr: Array, g: Array, first_element: int, first_antenna: int, out: Array
) -> None:
    runs, (N, M) = len(g), G.shape[1:3]
    own = g[:, first_antenna : first_antenna + M]
    paths = (untile(G, runs).conj() @ own) * untile(Hr, runs)
    out[:, first_element : first_element + N] += paths.sum(axis=-1)


def gram_wmmse(H: Array, weights: Array, iterations: int) -> tuple[Array, Array]:
    M, K = H.shape[-2:]
    W = np.full(H.shape, (M * K) ** -0.5, complex)
    for _ in range(iterations):
        _, own, rest = signal_and_rest(H, W, 1.0)
        d = weights * abs(own) ** 2 / (rest * (rest + abs(own) ** 2))
        matrix = (H * d[:, None]) @ H.conj().mT + d.sum(axis=-1)[:, None, None] * np.eye(M)
        W = np.linalg.solve(matrix, H * (weights * own / rest)[:, None])
        W /= np.linalg.norm(W, axis=(-2, -1), keepdims=True)
    return W, np.ones(len(H))


def sumrate_cogradient(H: Array, W: Array, noise: Array, weights: Array) -> Array:
    T, own, rest = signal_and_rest(H, W, noise)
    total = rest + abs(own) ** 2
    factor = 1 / total[..., None] - (1 - np.eye(len(noise))) / rest[..., None]
    return W.conj() @ (weights[..., None] * factor * T).mT / np.log(2)


def phasor(phase: Array) -> Array:
    return np.exp(1j * phase)


def polar(settings: Array) -> Array:
    return settings[:, 1] * np.exp(1j * settings[:, 0])


def moebius(x: Array, a: complex, b: complex, c: complex, d: complex) -> Array:
    return (a + b * x) / (c + d * x)


def probe_points(
    theta: Array, direction: Array, size: Array, lower: Array, upper: Array, periodic: Array
) -> Array:
    offset = np.clip(size * direction, (lower - upper) / 2, (upper - lower) / 2)
    centre = np.where(periodic, theta, np.clip(theta, lower + abs(offset), upper - abs(offset)))
    probes = np.stack([centre + offset, centre - offset])
    probes += periodic * (upper - lower) * (1.0 * (probes < lower) - (probes > upper))
    return np.stack([theta, *np.clip(probes, lower, upper)])


def projected_step(
    theta: Array,
    rise: Array,
    gain: Array,
    direction: Array,
    lower: Array,
    upper: Array,
    periodic: Array,
) -> Array:
    theta = theta + rise[:, None] * gain * direction
    wrapped = lower + (theta - lower) % np.where(upper > lower, upper - lower, 1)
    return np.clip(np.where(periodic, wrapped, theta), lower, upper)


def first_order_rise(g: Array, plus: Array, minus: Array) -> Array:
    return (g * (plus - minus)).real.sum(axis=-1)


def all_between(values: Array, lower: float, upper: float) -> bool:
    return bool(((values > lower) & (values < upper)).all())
