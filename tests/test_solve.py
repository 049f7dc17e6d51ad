"""The general problem, against independent solvers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse, special
from sklearn.linear_model import LogisticRegression, PoissonRegressor

import nysadmm
from nysadmm import Options, losses, penalties
from tests.problems import correlated

A, B, Y = correlated(120, 15)
A = A / A.std()
COUNTS = np.random.default_rng(1).poisson(np.exp(0.5 * A[:, 0] + 0.5)).astype(float)
OFFSET = np.linspace(-0.5, 0.5, len(B))
CLASSES = np.digitize(B, np.quantile(B, [0.3, 0.7]))
WEIGHTS = np.random.default_rng(2).integers(3, size=len(B))

# Each loss, with its value and derivative written again.
CASES = {
    "squared": (losses.Squared(B), lambda e: (0.5 * (e - B) ** 2, e - B)),
    "logistic": (
        losses.Logistic(Y),
        lambda e: (np.logaddexp(0, -Y * e), -Y * special.expit(-Y * e)),
    ),
    "huber": (
        losses.Huber(B, 0.7),
        lambda e: (
            np.where(abs(e - B) < 0.7, 0.5 * (e - B) ** 2, 0.7 * (abs(e - B) - 0.35)),
            np.clip(e - B, -0.7, 0.7),
        ),
    ),
    "gamma": (
        losses.Gamma(COUNTS + 0.5, OFFSET),
        lambda e: (
            (COUNTS + 0.5) / np.exp(e + OFFSET) - 1 - np.log(COUNTS + 0.5) + e + OFFSET,
            1 - (COUNTS + 0.5) / np.exp(e + OFFSET),
        ),
    ),
    "tweedie": (
        losses.Tweedie(COUNTS, 1.5, OFFSET),
        lambda e: (
            2 * (np.exp((e + OFFSET) / 4) - COUNTS**0.5 / np.exp((e + OFFSET) / 4)) ** 2,
            np.exp((e + OFFSET) / 2) - COUNTS / np.exp((e + OFFSET) / 2),
        ),
    ),
    "squared hinge": (
        losses.SquaredHinge(Y),
        lambda e: ((1 - Y * e).clip(0) ** 2, -2 * Y * (1 - Y * e).clip(0)),
    ),
    "poisson": (
        losses.Poisson(COUNTS, OFFSET),
        lambda e: (special.kl_div(COUNTS, np.exp(e + OFFSET)), np.exp(e + OFFSET) - COUNTS),
    ),
}
EACH_LOSS = pytest.mark.parametrize("name", CASES)


def by_lbfgs(terms, l1=0.0, l2=0.0, lower=-np.inf, upper=np.inf, extra=None):
    """With x split into two non-negative parts, and an intercept. Returns the least value."""
    d = A.shape[1]

    def objective(p):
        x = p[:d] - p[d:-1]
        values, slopes = terms(A @ x + p[-1])
        more, more_slope = extra(x) if extra else (0, 0)
        g = A.T @ (WEIGHTS * slopes) + l2 * x + more_slope
        value = WEIGHTS @ values + l1 * p[:-1].sum() + 0.5 * l2 * x @ x + more
        return value, np.concatenate([l1 + g, l1 - g, [WEIGHTS @ slopes]])

    bounds = d * [(max(lower, 0), upper)] + d * [(0, max(-lower, 0))] + [(None, None)]
    settings = {"ftol": 1e-16, "gtol": 1e-10, "maxiter": 10**4, "maxcor": 40}
    start = np.zeros(2 * d + 1)
    return optimize.minimize(objective, start, jac=True, bounds=bounds, options=settings).fun


def solve(loss, penalty, tol=1e-9, **keywords):
    return nysadmm.solve(
        A, loss, penalty, tol=tol, fit_intercept=True, sample_weight=WEIGHTS, **keywords
    )


@EACH_LOSS
@pytest.mark.parametrize(
    ("penalty", "same"),
    [
        (penalties.L1(3), {"l1": 3}),
        (penalties.ElasticNet(2, 5), {"l1": 2, "l2": 5}),
        (penalties.Bounds(0), {"lower": 0}),
        (penalties.Bounds(0.05, 0.2), {"lower": 0.05, "upper": 0.2}),
        (penalties.L1(1, lower=-0.1, upper=0.3), {"l1": 1, "lower": -0.1, "upper": 0.3}),
    ],
)
def test_built_in_pairs(name, penalty, same):
    loss, terms = CASES[name]
    best = by_lbfgs(terms, **same)
    for tol in (1e-2, 1e-9):
        result = solve(loss, penalty, tol)
        assert result.converged and result.gap <= tol
        assert -1e-8 <= 1 - best / result.objective <= result.gap + 1e-12
        assert (
            same.get("lower", -np.inf) <= result.x.min() <= result.x.max() <= same.get("upper", 99)
        )


@EACH_LOSS
def test_without_a_penalty_there_is_no_gap(name):
    loss, terms = CASES[name]
    result = solve(loss, None)
    assert result.converged and result.gap is None
    assert_allclose(result.objective, by_lbfgs(terms), rtol=1e-9)


@EACH_LOSS
def test_group_lasso_meets_its_optimality_conditions(name):
    (loss, terms), groups = CASES[name], np.array(list("abcde" * 3))
    l1 = np.array([0, 8, 8, 20, 200])
    result = solve(loss, penalties.GroupLasso(l1, groups), 1e-11)
    gradient = A.T @ (WEIGHTS * terms(A @ result.x + result.intercept)[1])
    assert result.gap <= 1e-11 and not result.x[groups == "e"].any()
    for label, strength in zip("abcde", l1, strict=True):
        x, g = result.x[groups == label], gradient[groups == label]
        if x.any():
            assert_allclose(g, -strength * x / np.linalg.norm(x), atol=1e-3)
        else:
            assert np.linalg.norm(g) <= strength


@pytest.mark.parametrize("delta", [1e-3, 1e-6])
def test_a_narrow_huber_loss_is_the_absolute_one(delta):
    n, d = A.shape
    equations = np.hstack([A, -A, np.eye(n), -np.eye(n)])
    best = optimize.linprog(np.r_[np.full(2 * d, 2), np.ones(2 * n)], A_eq=equations, b_eq=B).fun
    result = nysadmm.solve(A, losses.Huber(B, delta), penalties.L1(2 * delta))
    assert result.converged
    assert_allclose(result.objective / delta, best, rtol=1e-4, atol=n * delta / 2)


def test_groups_run_on_working_sets():
    A, b, _ = correlated(100, 3000)
    penalty = penalties.GroupLasso(0.3 * np.abs(A.T @ b).max(), np.arange(3000) // 5)
    result = nysadmm.solve(A, losses.Squared(b), penalty)
    assert result.converged and result.x.any() and result.history["working_set"].max() < 500


def test_poisson_agrees_with_scikit_learn():
    peer = PoissonRegressor(alpha=0.1, tol=1e-12, solver="newton-cholesky").fit(A, COUNTS, WEIGHTS)
    ours = solve(losses.Poisson(COUNTS), penalties.ElasticNet(0, 0.1 * WEIGHTS.sum()), 1e-12)
    assert_allclose([*ours.x, ours.intercept], [*peer.coef_, peer.intercept_], atol=1e-6)


@pytest.mark.parametrize("options", [None, Options(gram=False), Options.paper()])
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_multinomial_agrees_with_scikit_learn(options, l1_ratio):
    peer = LogisticRegression(l1_ratio=l1_ratio, solver="saga", tol=1e-9, max_iter=10**5)
    peer.set_params(random_state=0).fit(A, CLASSES, WEIGHTS)
    penalty = penalties.ElasticNet(l1_ratio, 1 - l1_ratio)
    ours = solve(losses.Multinomial(CLASSES), penalty, 1e-10, options=options)
    assert ours.gap <= 1e-10
    probabilities = special.softmax(A @ ours.x + ours.intercept, axis=1)
    assert_allclose(probabilities, peer.predict_proba(A), atol=1e-4)


def test_multinomial_groups_drop_whole_features():
    result = solve(losses.Multinomial(CLASSES), penalties.GroupLasso(6, np.arange(15)))
    used = (result.x != 0).sum(axis=1)
    assert result.gap <= 1e-9 and set(used) == {0, 3}


class LogCosh:
    def value(self, eta):
        return np.logaddexp(eta - B, B - eta) - np.log(2)

    def gradient(self, eta):
        return np.tanh(eta - B)

    def curvature(self, eta):
        return 1 - np.tanh(eta - B) ** 2


@pytest.mark.parametrize("options", [None, Options.paper()])
def test_a_loss_of_ones_own(options):
    loss = LogCosh()
    result = solve(loss, penalties.L1(3), 1e-8, options=options)
    assert result.converged and result.gap is None
    best = by_lbfgs(lambda eta: (loss.value(eta), loss.gradient(eta)), l1=3)
    assert_allclose(result.objective, best, rtol=1e-8)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, np.diag])
def test_a_smooth_regulariser_of_ones_own(form):
    D = np.diff(np.eye(15), axis=0)
    Q = 40 * (np.diag(np.arange(15.0)) if form is np.diag else D.T @ D)

    class Quadratic:
        def value(self, x):
            return 0.5 * x @ Q @ x

        def gradient(self, x):
            return Q @ x

        def curvature(self, x):
            return form(Q)

    loss, terms = CASES["logistic"]
    result = solve(loss, penalties.L1(1), smooth=Quadratic())
    best = by_lbfgs(terms, l1=1, extra=lambda x: (0.5 * x @ Q @ x, Q @ x))
    assert result.converged
    assert_allclose(result.objective, best, rtol=1e-9)


def test_a_prox_of_ones_own():
    class Ball:
        def value(self, x):
            return 0.0

        def prox(self, v, step):
            return v / max(1, np.linalg.norm(v))

    def ridge(shift):
        return np.linalg.solve(A.T @ A + shift * np.eye(15), A.T @ B)

    expected = ridge(optimize.brentq(lambda shift: np.linalg.norm(ridge(shift)) - 1, 0, 1e6))
    result = nysadmm.solve(A, losses.Squared(B), Ball(), tol=1e-9)
    assert result.converged
    assert_allclose(result.x, expected, atol=1e-6)


def test_an_incomplete_protocol_is_named():
    with pytest.raises(TypeError, match="loss must have a method `value`"):
        nysadmm.solve(A, object(), None)
    with pytest.raises(TypeError, match="penalty must have a method `value`"):
        nysadmm.solve(A, losses.Squared(B), 0.5)
