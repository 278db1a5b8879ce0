"""The proportional-fair utility against finite differences, closed forms and a general solver."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize, minimize_scalar

import zosga_lib as zl

NOISE, WEIGHTS = [0.5, 1.0, 2.0], [1.0, 2.0, 0.5]


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def best(utility, H):
    return utility.value(H, utility.precoder(H))


def test_the_value_is_the_weighted_sum_of_logarithms():
    utility = zl.ProportionalFair(2, 1, [1, 3], offset=0.5)
    H = np.diag([1, 3**0.5])  # rates of 1 and 2
    assert utility.value(H, np.eye(2)) == pytest.approx(np.log(1.5) + 3 * np.log(2.5))


def test_the_cogradient_matches_finite_differences():
    utility = zl.ProportionalFair(3, NOISE, WEIGHTS)
    H, W, dH = normal(0, 3, 5, 2, 4, 3)
    slope = (utility.value(H + 1e-6 * dH, W) - utility.value(H - 1e-6 * dH, W)) / 2e-6
    claimed = 2 * (utility.cogradient(H, W) * dH).sum(axis=(-2, -1)).real
    np.testing.assert_allclose(claimed, slope, rtol=1e-5)


def test_holding_its_own_precoder_fixed_loses_nothing_but_holding_wmmse_fixed_does():
    utility = zl.ProportionalFair(0.3, NOISE, WEIGHTS, iterations=60)
    H, dH = normal(1, 2, 20, 4, 3)

    def error(precoder):
        plus, minus = (utility.value(h, precoder(h)) for h in (H + 1e-6 * dH, H - 1e-6 * dH))
        slope = (plus - minus) / 2e-6
        claimed = 2 * (utility.cogradient(H, precoder(H)) * dH).sum(axis=(-2, -1)).real
        return np.linalg.norm(claimed - slope) / np.linalg.norm(slope)

    assert error(utility.precoder) < 1e-5
    assert error(zl.SumRate(0.3, NOISE, WEIGHTS).precoder) > 0.1


@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.parametrize("power", [0.03, 1, 10])
def test_a_general_solver_finds_no_better_precoder(antennas, power):
    utility, H = zl.ProportionalFair(power, NOISE, WEIGHTS), normal(2, antennas, 3)

    def loss(x):
        return -utility.value(H, (power**0.5 * x / np.linalg.norm(x)).view(complex).reshape(-1, 3))

    found = -minimize(loss, H.view(float).ravel(), method="BFGS").fun
    assert best(utility, H) == pytest.approx(found, abs=2e-3)


def test_users_who_do_not_interfere_share_the_power_as_a_line_search_says():
    gains = np.array([4.0, 0.2])
    W = zl.ProportionalFair(1, 1).precoder(np.diag(gains**0.5))
    share = minimize_scalar(
        lambda p: -np.log(0.01 + np.log2(1 + gains * [p, 1 - p])).sum(), bounds=(0, 1)
    ).x
    np.testing.assert_allclose(abs(W) ** 2, np.diag([share, 1 - share]), atol=1e-4)


def test_it_serves_the_user_whom_the_sumrate_drops_unless_the_offset_is_large():
    H = normal(3, 4, 3) * [1, 1, 0.2]
    greedy, fair, lenient = (
        zl.rates(H, utility.precoder(H), 1)
        for utility in (
            zl.SumRate(1, 1, iterations=100),
            zl.ProportionalFair(1, 1),
            zl.ProportionalFair(1, 1, iterations=200, offset=1e6),
        )
    )
    assert greedy[2] < 1e-6 and fair[2] > 0.01
    np.testing.assert_allclose(lenient, greedy, atol=1e-3)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.integers(0, 1000), st.integers(1, 5), st.integers(1, 5), st.floats(-60, 60), st.booleans()
)
def test_the_precoder_spends_the_budget_and_improves_on_its_start(seed, M, K, snr_db, twins):
    H = normal(seed, 3, M, K) * 10 ** (snr_db / 20)
    if twins:
        H[..., -1] = H[..., 0]
    utility = zl.ProportionalFair(2, 1)
    W = utility.precoder(H)
    np.testing.assert_allclose((abs(W) ** 2).sum(axis=(-2, -1)), 2)
    assert (utility.value(H, W) >= best(zl.ProportionalFair(2, 1, iterations=0), H) - 1e-9).all()


def test_neither_batching_nor_the_unit_of_power_changes_the_precoder():
    H = normal(4, 2, 3, 4, 3)
    W = zl.ProportionalFair(2, 1).precoder(H)
    np.testing.assert_allclose(zl.ProportionalFair(2, 1).precoder(H[1, 2]), W[1, 2], atol=1e-12)
    np.testing.assert_allclose(zl.ProportionalFair(2, 1e-14).precoder(1e-7 * H), W, atol=1e-10)


def test_a_user_without_a_channel_or_a_weight_gets_no_power():
    H = normal(5, 4, 3) * [0, 1, 1]
    utility = zl.ProportionalFair(1, 1, [1, 0, 1])
    W = utility.precoder(H)
    np.testing.assert_allclose((abs(W) ** 2).sum(axis=0), [0, 0, 1], atol=1e-12)
    assert np.isfinite(utility.cogradient(H, W)).all()
    assert best(utility, 0 * H) == pytest.approx(2 * np.log(0.01))


def test_zosga_finds_the_phase_that_a_grid_search_finds():
    direct, reflected = normal(6, 2, 2, 2)
    utility = zl.ProportionalFair(0.3, 1, iterations=5)

    def channel(theta):
        return direct + 0.5 * np.exp(1j * theta)[..., None] * reflected

    optimiser = zl.ZoSGA([0.0], (-np.pi, np.pi), utility, periodic=True, step=0.5, smoothing=1e-6)
    for _ in range(150):
        optimiser.tell(*channel(optimiser.ask()))
    values = best(utility, channel(np.linspace(-np.pi, np.pi, 720)[:, None]))
    assert best(utility, channel(np.zeros(1))) < values.max() - 0.05
    assert best(utility, channel(optimiser.theta)) == pytest.approx(values.max(), abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "H", "message"),
    [
        ({"offset": 0}, np.eye(2), "offset must be positive"),
        ({"power": -1}, np.eye(2), "power must be positive"),
        ({"noise": [1, 1, 1]}, np.eye(2), "noise has shape"),
        ({"weights": [1, 1, 1]}, np.eye(2), "weights has shape"),
        ({"weights": [1, -1]}, np.eye(2), "weights must be zero or more"),
        ({"iterations": 2.5}, np.eye(2), "iterations must be a whole number"),
        ({}, np.ones(2), "H must have shape"),
        ({}, np.full((2, 2), np.nan), "H holds NaN"),
        ({"noise": 1e-20}, np.eye(2), "above 120 dB"),
    ],
)
def test_bad_input_is_named(changes, H, message):
    with pytest.raises(zl.InputError, match=message):
        zl.ProportionalFair(**{"power": 1, "noise": 1} | changes).precoder(H)
