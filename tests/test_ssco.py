"""TTS-SSCO: its surrogate against a convex solver, and its iterates against closed forms."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import zosga_lib as zl
from zosga_lib.ssco import surrogate_maximiser

NETWORK = zl.load_scenario("3a")
RUNS, N = 16, 40

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)


def phasors(*shape, seed=0):
    return np.exp(2j * np.pi * np.random.default_rng(seed).random(shape))


def in_discs(*shape, seed=0):
    return phasors(*shape, seed=seed) * np.random.default_rng(seed + 1).random(shape)


def mean_gradient(model, v, draws, iterations=20):
    utility, total = zl.SumRate(NETWORK.power_mw, NETWORK.noise_mw, iterations=iterations), 0
    for fading in map(model.draw, draws):
        H = fading.effective(v)
        total += fading.pull_back(utility.cogradient(H, utility.precoder(H))).conj()
    return total / len(draws)


def solve_surrogate(v, f, tau):
    """cvxpy's maximiser, and its multipliers of |x_n|^2 <= 1."""
    x, scale = cp.Variable(len(v), complex=True), max(tau, abs(f).mean())
    surrogate = 2 * cp.real(f.conj() @ (x - v)) - tau * cp.sum_squares(x - v)
    discs = cp.square(cp.real(x)) + cp.square(cp.imag(x)) <= 1
    cp.Problem(cp.Maximize(surrogate / scale), [discs]).solve(cp.CLARABEL)
    return x.value, scale * discs.dual_value


@pytest.fixture(scope="module")
def model():
    return zl.RicianChannel(NETWORK, runs=RUNS)


@pytest.fixture(scope="module", params=[0.01, 0.001])
def real_run(request, model):
    """tau, and for each iteration its batch gradient, its average, and v before and after."""
    method, steps = zl.TTSSSCO(phasors(RUNS, N), request.param), {}
    for t in range(1, 201):
        before = method.v.copy()
        sample = mean_gradient(model, before, range(10 * t, 10 * t + 10))
        method.step(sample)
        steps[t] = sample, method.f.copy(), before, method.v.copy()
    return request.param, steps


@pytest.mark.parametrize("t", [1, 3, 10, 50, 200])
def test_cvxpy_agrees_at_the_iterates_of_a_real_run(real_run, t):
    tau, steps = real_run
    _, f, v, after = (array[0] for array in steps[t])
    x, multipliers = solve_surrogate(v, f, tau)
    assert_allclose(surrogate_maximiser(v, f, tau), x, atol=1e-3)
    assert_allclose(multipliers, np.maximum(abs(tau * v + f) - tau, 0), atol=1e-5)
    assert_allclose(f - tau * (x - v), multipliers * x, atol=1e-5)
    assert_allclose(v + (t + 1) * (after - v), x, atol=1e-3)
    if tau == 0.01 and t <= 10:  # both branches of the closed form are met
        assert np.any(abs(x) < 0.95) and np.any(multipliers > 1e-3)


def test_the_average_tracks_the_true_gradient(real_run, model):
    sample, f, v, _ = real_run[1][200]
    truth = mean_gradient(model, v, range(10_000, 10_600))
    batch_error, error = (np.linalg.norm(x - truth) / np.linalg.norm(truth) for x in (sample, f))
    assert error < 0.15 < 0.45 < batch_error


def test_the_sample_gradient_matches_finite_differences(model):
    v, delta, fading = in_discs(RUNS, N), 1e-5 * phasors(RUNS, N, seed=5), model.draw(0)
    H = fading.effective([v + delta, v - delta])
    W = zl.wmmse(H, NETWORK.power_mw, NETWORK.noise_mw, iterations=5000)
    up, down = zl.sumrate(H, W, NETWORK.noise_mw)
    gradient = mean_gradient(model, v, [0], iterations=5000)
    assert_allclose(4 * np.sum(gradient.conj() * delta, axis=1).real, up - down, atol=1e-10)


@seeded
@given(st.integers(0, 2**32), st.floats(-6, 3), st.floats(-6, 3))
def test_the_maximiser_is_feasible_and_no_feasible_direction_leads_uphill(seed, log_f, log_tau):
    (v, f), tau = in_discs(2, 8, seed=seed), 10**log_tau
    f = f * 10**log_f
    x = surrogate_maximiser(v, f, tau)
    uphill = f - tau * (x - v)
    assert np.all(abs(x) <= 1 + 1e-15)
    # The largest Re(conj(uphill) y) over a unit disc is |uphill|, and x must attain it.
    assert_allclose((uphill.conj() * x).real, abs(uphill), atol=1e-12 * (tau + 10**log_f))


def test_two_steps_by_hand():
    method = zl.TTSSSCO([0], tau=1)
    method.step([0.5j])
    f = 0.5j * 2**-0.8
    assert_allclose([method.f, method.v], [[f], [f / 2]])
    method.step([10])
    peak = f / 2 + (1 - 3**-0.8) * f + 3**-0.8 * 10
    assert_allclose(method.v, [(f + peak / abs(peak)) / 3])
    assert_allclose(method.unit_reflection, method.v / abs(method.v))


def test_it_finds_the_maximum_of_a_concave_objective_through_noise():
    target = phasors(6) * [0, 0.3, 0.8, 1.5, 2, 4]  # maximise -|v - target|^2
    method = zl.TTSSSCO(phasors(6, seed=1), tau=0.5)
    for noise in phasors(3000, 6, seed=2):
        method.step(target - method.v + 0.5 * noise)
        assert np.all(abs(method.v) <= 1 + 1e-12)
    assert_allclose(method.v, target / np.maximum(abs(target), 1), atol=0.03)


def test_the_mismatch_and_the_paper_s_tau_each_cost_rate():
    curves = ["random", "tts_ssco_mismatched", "tts_ssco", "tts_ssco_tuned"]
    result = zl.run("3a", runs=RUNS, iterations=1000, curves=curves, workers=1)
    rates = result["mean"].sel(curve=curves, iteration=slice(200, None)).mean("iteration")
    assert np.all(np.diff(rates) > [0.15, 0.1, 0.03])


@pytest.mark.parametrize(
    ("v0", "tau", "message"),
    [
        ([1, np.nan], 0.01, "v0 holds NaN"),
        ([1, 1], 0, "tau must be positive"),
        ([1, 1], np.nan, "tau holds NaN"),
        ([1, 1], [1, 2], r"tau has shape \(2,\)"),
    ],
)
def test_a_bad_start_or_tau_is_named(v0, tau, message):
    with pytest.raises(zl.InputError, match=message):
        zl.TTSSSCO(v0, tau)


@pytest.mark.parametrize(
    ("gradient", "message"),
    [([1, np.inf], "gradient holds NaN or infinity"), ([1, 1, 1], r"gradient has shape \(3,\)")],
)
def test_a_refused_gradient_changes_nothing(gradient, message):
    method = zl.TTSSSCO([1, 1j])
    with pytest.raises(zl.InputError, match=message):
        method.step(gradient)
    assert (method.iteration, method.v.tolist(), method.f.tolist()) == (0, [1, 1j], [0, 0])
