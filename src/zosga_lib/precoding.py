"""WMMSE: precoders that climb to a stationary point of the weighted sumrate.

Inside this module channels are scaled so that the power budget and every noise power are 1.
"""

import numpy as np
from numpy.typing import ArrayLike

from . import kernels
from .checks import Complex, InputError, Real, positive, spread, whole
from .kernels.second_stage import DEGENERATE
from .kernels.twins import signal_and_rest
from .sinr import as_batch, matrices, per_user, weight_rows


def wmmse(
    H: ArrayLike,
    power: float,
    noise: ArrayLike,
    weights: ArrayLike | None = None,
    iterations: int = 20,
    start: ArrayLike | None = None,
) -> Complex:
    """Precoders W (..., M, K) for channels H (..., M, K), of total power at most ``power``.

    ``power`` and ``noise`` (one number or (K,)) share a linear unit. ``weights`` is (K,) or
    (..., K). The iteration begins at ``start``, by default all ones, scaled to full power.
    The power constraint is folded into the noise, so no multiplier is searched for (Zhao, Lu,
    Shi and Luo, arXiv:2205.06225). A given ``start`` takes a slower path.
    """
    H = matrices("H", H)
    scaled, rows, root_power = _normalise(H, power, noise, weights)
    iterations = whole("iterations", iterations)
    if start is None:
        return root_power * unit_wmmse(scaled, rows, iterations).reshape(H.shape)
    W = _by_svd(scaled, rows, iterations, _start(scaled, rows, _given(start, H)))
    return root_power * W.reshape(H.shape)


def classical_wmmse(
    H: ArrayLike,
    power: float,
    noise: ArrayLike,
    weights: ArrayLike | None = None,
    iterations: int = 20,
    start: ArrayLike | None = None,
) -> Complex:
    """``wmmse`` as Shi, Razaviyayn, Luo and He (2011) give it, with a search for the multiplier.

    It has the same stationary points, and is the readable reference for the fast form.
    """
    H = matrices("H", H)
    h, alpha, root_power = _normalise(H, power, noise, weights)
    W = _start(h, alpha, None if start is None else _given(start, H))
    for _ in range(whole("iterations", iterations)):
        _, own, rest = signal_and_rest(h, W, 1.0)
        total = rest + abs(own) ** 2
        receiver, mse_weight = own / total, alpha * total / rest
        A = (h * (mse_weight * abs(receiver) ** 2)[:, None]) @ h.conj().mT
        W = _within_unit_power(A, h * (mse_weight * receiver)[:, None])
    return root_power * W.reshape(H.shape)


def unit_wmmse(H: Complex, weights: Real, iterations: int) -> Complex:
    """``wmmse`` of checked channels (batch, M, K) at unit power and noise."""
    if iterations == 0:
        return _start(H, weights, None)
    W, trusted = kernels.gram_wmmse(H, weights, iterations)
    if not trusted.all():
        awkward = trusted == 0
        H, weights = H[awkward], np.broadcast_to(weights, (len(W), W.shape[-1]))[awkward]
        W[awkward] = _by_svd(H, weights, iterations, _start(H, weights, None))
    return W


def _normalise(
    H: Complex, power: float, noise: ArrayLike, weights: ArrayLike | None
) -> tuple[Complex, Real, float]:
    root_power = float(spread("power", positive("power", power, or_zero=True), ())) ** 0.5
    scaled = as_batch(H) * (root_power / np.sqrt(per_user("noise", noise, H)))
    return scaled, weight_rows(weights, H), root_power


def _given(start: ArrayLike, H: Complex) -> Complex:
    return as_batch(spread("start", matrices("start", start), H.shape))


def _start(H: Complex, weights: Real, given: Complex | None) -> Complex:
    """The first precoder at unit power, mended where WMMSE could never leave it.

    A beam orthogonal to its user's channel is turned onto that channel. From the all-ones
    start, of users with the same channel only the one with the largest weight gets any power.
    """
    if abs(H).max() > 1e50:
        raise InputError("the signal-to-noise ratio is above 1000 dB: check H, power and noise")
    gram = H.conj().mT @ H
    strength = gram.diagonal(axis1=-2, axis2=-1).real
    W = _unit_power(np.ones_like(H) if given is None else given)
    W = np.where(W.any(axis=(-2, -1), keepdims=True), W, 1.0)
    beam = np.linalg.norm(W, axis=-2)
    orthogonal = (
        abs((H.conj() * W).sum(axis=-2)) ** 2 <= DEGENERATE / H.shape[-2] * strength * beam**2
    )
    matched = H * (beam / np.sqrt(np.where(strength > 0, strength, 1)))[:, None]
    W = np.where(orthogonal[:, None], matched, W)
    if given is None:
        level = (strength[..., None] + strength[:, None]) / 2
        same = abs(gram) >= np.sqrt(1 - DEGENERATE) * level
        rank = np.argsort(np.argsort(-weights, stable=True))
        W = W * ~(same & (rank[..., None] > rank[:, None])).any(axis=-1)[:, None]
    return _unit_power(W)


def _unit_power(W: Complex) -> Complex:
    largest = abs(W).max(axis=(-2, -1), keepdims=True)
    W = W / np.where(largest > 1e-300, largest, np.inf)  # first, so that no square underflows
    return W / np.maximum(np.linalg.norm(W, axis=(-2, -1), keepdims=True), 0.5)


def _by_svd(H: Complex, weights: Real, iterations: int, W: Complex) -> Complex:
    """The iterates of the compiled form, by an SVD that no channel upsets."""
    for _ in range(iterations):
        _, own, rest = signal_and_rest(H, W, 1.0)
        total = rest + abs(own) ** 2
        root_weight = np.sqrt(weights * total / rest)
        root_d = _unit_power((root_weight * abs(own) / total)[:, None])
        left, values, right = np.linalg.svd(H * root_d, full_matrices=False)
        target = (root_weight * np.exp(1j * np.angle(own)))[:, None] * (root_d > 0)
        W = _unit_power((left * (values / (values**2 + 1))[:, None]) @ right * target)
    return W


def _within_unit_power(A: Complex, B: Complex) -> Complex:
    """(A + m I)^-1 B with the least multiplier m >= 0 that keeps the power within 1."""
    values, vectors = np.linalg.eigh(A)
    in_range = values > 1e-14 * values[:, -1:]  # B has nothing but round-off outside it
    values = np.where(in_range, values, np.inf)[..., None]
    parts = vectors.conj().mT @ B
    high = np.linalg.norm(parts, axis=(-2, -1), keepdims=True)
    low = np.zeros_like(high)
    for _ in range(80):
        middle = (low + high) / 2
        too_strong = (abs(parts / (values + middle)) ** 2).sum(axis=(-2, -1), keepdims=True) > 1
        low, high = np.where(too_strong, middle, low), np.where(too_strong, high, middle)
    return vectors @ (parts / (values + high))
