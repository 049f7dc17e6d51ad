"""On raw data too, `converged` means the right model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse, special
from sklearn import linear_model
from sklearn.datasets import load_diabetes, load_digits

import nysadmm
from nysadmm import ConvergenceWarning, Options, estimators, losses, penalties
from tests.oracles import WIDE
from tests.problems import correlated
from tests.raw import judged
from tests.raw_kinks import judged_kinks
from tests.reference import Instance

FORMS = pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.csc_array])
EXACT = {"solver": "newton-cholesky", "tol": 1e-14}


def least_objective(A, b, l1, group=None, loss="squared", parameter=0.0, intercept=True, x=None):
    """By the reference solver, from zero or from x. `l1` has an entry for each group."""
    group = np.arange(A.shape[1]) if group is None else group
    if intercept:
        A, group, l1 = np.column_stack([A, np.ones(len(A))]), np.append(group, len(l1)), [*l1, 0]
    zeros = np.zeros((len(group), 1))
    box = zeros - np.inf, zeros + np.inf
    instance = Instance(
        A.astype(WIDE),
        b,
        np.ones(len(b)),
        loss,
        parameter,
        group[:, None],
        np.array(l1),
        zeros,
        *box,
    )
    x = instance.minimise(zeros, instance.at_zero()) if x is None else x[:, None]
    x = instance.minimise(x, 1e-6 * (instance.value(x) + instance.at_zero()))
    return float(instance.value(x) + instance.at_zero())


@pytest.mark.parametrize(("scale", "C"), [(1e-3, 1), (1, 1e-6), (1e-6, 1)])
@pytest.mark.parametrize("classes", [2, 3])
def test_a_faint_signal_is_fitted(scale, C, classes, rng):
    X = rng.standard_normal((1000, 3))
    y = (rng.random(1000) < special.expit(X[:, 0])) * rng.integers(1, classes, size=1000)
    peer = linear_model.LogisticRegression(C=C * scale**2, **EXACT).fit(X, y)
    ours = estimators.LogisticRegression(C=C).fit(scale * X, y)
    assert_allclose(scale * ours.coef_, peer.coef_, atol=0.01 * abs(peer.coef_).max())


def test_a_tiny_C_is_scored_by_its_own_model(rng):
    X = rng.standard_normal((200, 3))
    y, settings = X[:, 0] > np.median(X[:, 0]), {"Cs": [1e-7, 1], "scoring": "roc_auc"}
    assert estimators.LogisticRegressionCV(**settings).fit(X, y).scores_.min() > 0.97


@pytest.mark.parametrize("outlier", [99999999, 1e20, -9.97e36])
@pytest.mark.parametrize(
    "penalty",
    [penalties.ElasticNet(0, 1), penalties.L1(1), penalties.GroupLasso(1, [0, 0, 1, 1, 2]), None],
)
def test_huber_ignores_the_size_of_an_outlier(outlier, penalty, rng):
    X = rng.standard_normal((200, 5))
    b, first = X[:, 0] + 0.3 * rng.standard_normal(200), np.arange(200) == 0
    gross, mild = (
        nysadmm.solve(
            X, losses.Huber(np.where(first, level, b)), penalty, fit_intercept=True, tol=tol
        )
        for level, tol in ((outlier, 1e-4), (np.copysign(50, outlier), 1e-10))
    )
    assert gross.converged and abs(mild.x[0] - 1.02) < 0.02
    assert_allclose(gross.x, mild.x, atol=5e-3)


@FORMS
@pytest.mark.parametrize("options", [None, Options(gram=False)])
def test_a_table_with_an_empty_row(form, options, rng):
    counts = rng.poisson(np.exp(8), (10, 10)) * (np.arange(10) != 3)[:, None]
    dummies = np.hstack([np.repeat(np.eye(10), 10, 0), np.tile(np.eye(10), (10, 1))])
    loss = losses.Poisson(counts.ravel())
    result = nysadmm.solve(form(dummies), loss, None, fit_intercept=True, options=options)
    expected = np.outer(counts.sum(1), counts.sum(0)) / counts.sum()
    assert result.converged and len(result.history["gap"]) < 30
    assert_allclose(result.objective, special.kl_div(counts, expected).sum(), rtol=1e-4)


@pytest.mark.parametrize("l1", [0, 2])
@pytest.mark.parametrize("distance", [1e-6, 1e-8, 1e-10, 1e-12, 1e-13, 1e-14])
def test_nearly_equal_free_columns_are_solved_or_warned_of(distance, l1, rng, recwarn):
    a, e, c, noise = rng.standard_normal((4, 100))
    b = a + e + c + 0.1 * noise
    result = nysadmm.lasso(np.c_[a, a + distance * e, c], b, [0, 0, l1])
    same_span = np.c_[a, ((a + distance * e) - a) / distance, c]
    best = least_objective(same_span, b, [0, 0, l1], intercept=False)
    assert result.converged or (distance < 1e-8 and recwarn.pop(ConvergenceWarning))
    assert_allclose(result.objective, best, rtol=2e-4 if result.converged else 0.05)


@pytest.mark.parametrize("l1", [0, 2])
@pytest.mark.parametrize("offset", [273.15, 1e4, 1e5])
def test_a_free_column_and_its_shifted_copy_count_as_one(offset, l1, rng):
    """They differ by the rounding of the shift, which a coefficient of 1e10 would fit."""
    a, c, noise = rng.standard_normal((3, 100))
    b = a + c + noise
    result = nysadmm.lasso(A := np.c_[a, a + offset, c], b, [0, 0, l1], fit_intercept=True)
    misfit = A @ result.x + result.intercept - b
    objective = misfit @ misfit / 2 + l1 * abs(result.x[2])
    assert result.converged
    assert_allclose(objective, least_objective(np.c_[a, c], b, [0, l1]), rtol=1e-4)


@pytest.mark.parametrize("ulps", [10, 50])
def test_shifted_columns_that_differ_by_more_than_rounding_are_not_one(ulps, rng, recwarn):
    a, e, noise = rng.standard_normal((3, 100))
    A, b = np.c_[a, a + 1e5 + ulps * np.spacing(1e5) * e], a + 0.1 * e + noise
    result = nysadmm.lasso(A, b, 0, fit_intercept=True)
    best = least_objective(np.c_[a, 1e9 * (A[:, 1] - 1e5 - a)], b, [0, 0])
    assert result.objective < best * 1.0002 if result.converged else recwarn.pop(ConvergenceWarning)


def test_free_columns_whose_gram_matrix_does_not_fit():
    A, b, _ = correlated(400, 300)
    l1 = np.repeat([0, 20], [250, 50])
    tight, roomy = (nysadmm.lasso(A, b, l1, options=Options(memory=m)) for m in (10**6, None))
    assert tight.gap <= 1e-4 and tight.objective <= roomy.objective * (1 + 1e-4)


def test_a_column_of_ones_in_a_free_group(rng):
    X = np.c_[np.ones(100), rng.standard_normal((100, 4))]
    b, groups = X[:, 1] + rng.standard_normal(100), np.array([0, 0, 1, 1, 1])
    penalty = penalties.GroupLasso([0, 3], groups)
    result = nysadmm.solve(X, losses.Squared(b), penalty, fit_intercept=True)
    assert result.converged and result.x[0] == 0
    assert_allclose(result.objective, least_objective(X[:, 1:], b, [0, 3], groups[1:]), rtol=1e-4)


def test_a_column_far_from_zero_is_not_taken_for_a_constant(rng):
    spread = rng.integers(-9, 10, 100).astype(float)
    b = spread + rng.standard_normal(100)
    result = nysadmm.lasso(1e14 + spread[:, None], b, 0, fit_intercept=True)
    assert_allclose(result.x, np.polyfit(spread, b, 1)[0], rtol=1e-3)


def test_raw_powers(rng):
    x = np.linspace(0, 100, 200)
    A, b = x[:, None] ** np.arange(1, 9), 100 * np.sin(x / 10) + 10 * rng.standard_normal(200)
    result = nysadmm.lasso(A, b, 200, fit_intercept=True)
    assert result.converged
    assert_allclose(result.objective, least_objective(A, b, [200] * 8), rtol=1e-4)


@pytest.mark.parametrize("options", [None, Options(gram=False)])
def test_groups_of_raw_powers(options):
    X, b = load_diabetes(return_X_y=True, scaled=False)
    A, groups = np.hstack([X[:, [j]] ** [1, 2, 3] for j in (0, 2, 3, 4, 5)]), np.arange(15) // 3
    penalty = penalties.GroupLasso(100, groups)
    result = nysadmm.solve(A, losses.Squared(b), penalty, fit_intercept=True, options=options)
    assert result.converged
    assert_allclose(result.objective, least_objective(A, b, [100] * 5, groups), rtol=1e-4)


@FORMS
@pytest.mark.parametrize("entry", [1e9, 1e20, 9.97e36])
@pytest.mark.parametrize("C", [1, np.inf])
def test_a_huge_entry_on_the_right_side_changes_nothing(form, entry, C, rng):
    X = rng.standard_normal((300, 2))
    y = rng.random(300) < special.expit(2 * X[:, 0])
    y[0], X[0, 0] = True, entry
    peer = linear_model.LogisticRegression(C=min(C, 1e12), **EXACT).fit(X[1:], y[1:])
    assert_allclose(estimators.LogisticRegression(C=C).fit(form(X), y).coef_, peer.coef_, atol=0.02)


@pytest.mark.parametrize("entry", [1e9, 1e20])
def test_a_huge_entry_on_the_wrong_side_takes_its_column_out(entry, rng):
    X = rng.standard_normal((300, 2))
    y = rng.random(300) < special.expit(2 * X[:, 0] + X[:, 1])
    y[0], X[0, 0] = False, entry
    peer = linear_model.LogisticRegression(**EXACT).fit(X[1:, 1:], y[1:])
    ours = estimators.LogisticRegression().fit(X, y)
    assert_allclose(ours.coef_[0], [0, peer.coef_[0, 0]], atol=0.01)


@pytest.mark.parametrize("fill", [1e20, 9.97e36])
@pytest.mark.parametrize("l2", [0, 1])
def test_fills_in_two_classes_hold_the_third_back(fill, l2, rng):
    """The column favours class 1, which the fills forbid. Among them, 0 leads 2 by two to one."""
    X = rng.standard_normal((200, 3))
    y = (X * [0, 0, 1] + np.outer(X[:, 0], [0, 2, 0]) + rng.gumbel(size=X.shape)).argmax(axis=1)
    X[:3], y[:3] = [fill, 0, 0], [0, 0, 2]
    peer = linear_model.LogisticRegression(C=1 / (l2 or 1e-12), fit_intercept=False, **EXACT)
    likelihood = peer.fit(X[3:, 1:], y[3:]).predict_log_proba(X[3:, 1:])[np.arange(197), y[3:]]
    best = l2 * (peer.coef_**2).sum() / 2 - likelihood.sum() - np.log(4 / 27)
    result = nysadmm.solve(X, losses.Multinomial(y), penalties.ElasticNet(0, l2))
    assert result.converged
    assert_allclose(result.objective, best, rtol=1e-5)


def filled_record(rng, fill, columns):
    """The first row is filled in some columns."""
    A = rng.standard_normal((80, 5))
    b = A @ [1, -1.5, 0.5, 0, 0.3] + rng.standard_normal(80)
    A[0, :columns], b[0] = fill, -1
    return A, b


@pytest.mark.parametrize(("fill", "columns"), [(1e20, 2), (9.97e36, 5)])
@pytest.mark.parametrize(
    "solve",
    [
        lambda A, b: nysadmm.lasso(A, b, 1),
        lambda A, b: nysadmm.lasso(sparse.csr_array(A), b, 1, fit_intercept=True),
        lambda A, b: nysadmm.lasso(A, b, 1, fit_intercept=True, options=Options(gram=False)),
        lambda A, b: nysadmm.solve(A, losses.Huber(b), None, fit_intercept=True),
        lambda A, b: nysadmm.solve(A, losses.Quantile(b, 0.5), penalties.L1(1)),
        lambda A, b: nysadmm.solve(A, losses.Poisson(1 + (b > 0)), penalties.ElasticNet(0, 1)),
    ],
)
def test_a_row_filled_in_several_columns_is_warned_of(solve, fill, columns, rng):
    """Coefficients that cancel in that row would fit all the others, but no sum can show it."""
    with pytest.warns(ConvergenceWarning, match="fill value"):
        assert not solve(*filled_record(rng, fill, columns)).converged


@pytest.mark.parametrize("intercept", [False, True])
def test_fills_of_opposite_signs_are_warned_of(intercept, rng):
    A, b = filled_record(rng, 1e20, 2)
    A[1, :2] = -1e20
    with pytest.warns(ConvergenceWarning, match="fill value"):
        nysadmm.solve(A, losses.Poisson(1 + (b > 0)), penalties.L1(1), fit_intercept=intercept)


class Shrinking:
    """A penalty that shows no more than its prox."""

    def value(self, x):
        return np.abs(x).sum()

    def prox(self, v, step):
        return np.sign(v) * (np.abs(v) - step).clip(0)


@pytest.mark.parametrize(
    ("rows", "loss"), [(4, losses.Squared), (80, lambda b: losses.Quantile(b, 0.5))]
)
def test_a_filled_row_is_warned_of_under_a_prox_of_ones_own(rows, loss, rng):
    A, b = filled_record(rng, 1e20, 5)
    with pytest.warns(ConvergenceWarning):
        nysadmm.solve(A[:rows], loss(b[:rows]), Shrinking(), options=Options(max_iter=300))


@pytest.mark.parametrize("fill", [1e20, 9.97e36])
def test_a_filled_row_on_the_right_side_changes_nothing(fill, rng):
    A, b = filled_record(rng, fill, 2)
    peer = linear_model.LogisticRegression(**EXACT).fit(A[1:], b[1:] > 0)
    assert peer.coef_[0, :2].sum() < 0
    assert_allclose(estimators.LogisticRegression().fit(A, b > 0).coef_, peer.coef_, atol=0.02)


def test_fills_in_different_rows_take_their_columns_out(rng):
    A, b = filled_record(rng, 1e20, 1)
    A[1, 1] = 1e20
    peer = linear_model.Lasso(1 / 78, tol=1e-12).fit(A[2:, 2:], b[2:])
    result = nysadmm.lasso(A, b, 1, fit_intercept=True)
    assert result.converged
    assert_allclose(result.x, [0, 0, *peer.coef_], atol=0.01)


def test_vanishing_bumps_are_not_taken_for_fill_values(rng):
    t = np.linspace(0, 30, 600)
    bumps = np.exp(-((t[:, None] - np.linspace(0, 30, 300)) ** 2))
    assert nysadmm.lasso(bumps, np.sin(t) + rng.standard_normal(600), 1).converged


def test_a_heavy_tail_is_not_taken_for_fill_values(rng):
    """Two columns are equal, and span 14 decades without a leap."""
    growth = np.geomspace(1, 1e14, 200)
    A = np.column_stack([growth, growth, rng.standard_normal(200)])
    result = nysadmm.lasso(A, A[:, 2] + rng.standard_normal(200), 1)
    assert result.converged and abs(result.x[2] - 1) < 0.25


@pytest.mark.parametrize("scale", [1, 1e6])
def test_rounded_zeros_do_not_make_the_rest_fill_values(scale, rng):
    waves = np.sin(np.outer(np.arange(6, 98), [1, 2, 1, 13]) * np.pi / 6)
    b = waves[:, 0] + rng.standard_normal(92)
    assert nysadmm.lasso(scale * waves, b, scale).converged


def test_most_rows_may_be_filled(rng):
    A, b = filled_record(rng, 1e20, 2)
    A[:50, :2] = 1e20
    with pytest.warns(ConvergenceWarning, match="fill value"):
        nysadmm.lasso(A, b, 1, fit_intercept=True)


def test_a_failed_solve_is_no_worse_than_its_start(monkeypatch):
    """On these seeds, huge coefficients cancel on the way, and not once they are multiplied out."""
    solve, results = nysadmm.solve, []

    def recorded(*given, **more):
        results.append(solve(*given, **more))
        return results[-1]

    monkeypatch.setattr(nysadmm, "solve", recorded)
    judged(9004215), judged_kinks(9000127)
    assert any(each.status == "stalled" for each in results)  # which, depends on the rounding
    assert max(each.objective / each.history["objective"][0] for each in results) < 1.001


def test_raw_digits_have_no_optimum():
    X, y = load_digits(return_X_y=True)
    with pytest.warns(ConvergenceWarning, match="no optimum"):
        result = nysadmm.solve(X, losses.Multinomial(y), None, fit_intercept=True)
    assert ((X @ result.x + result.intercept).argmax(axis=1) == y).all() and result.n_iter < 30


@FORMS
def test_a_category_without_cases(form, rng):
    X, category = rng.standard_normal((300, 5)), np.arange(300) < 15
    y = (rng.random(300) < special.expit(X[:, 0])) & ~category
    weights, shared = [1, 1, 1, 1, 1, 0], {"fit_intercept": True}
    path = nysadmm.logistic_path(form(np.c_[X, category]), y, 10, l1_weights=weights, **shared)
    rest = nysadmm.logistic_path(X[15:], y[15:], path.l1s, tol=1e-9, **shared)
    assert path.converged.all() and path.n_iter.sum() < 100
    assert_allclose(path.objective, rest.objective, rtol=1e-4)


@pytest.mark.parametrize(
    ("shape", "delta"), [((100, 20), 1e-8), ((100, 20), 1e-11), ((900, 60), 1e-7)]
)
def test_a_very_narrow_huber_loss(shape, delta):
    (A, b, _), (n, d) = correlated(*shape), shape
    equations = sparse.hstack([A, -A, sparse.eye(n), -sparse.eye(n)])
    best = optimize.linprog(np.r_[np.full(2 * d, 2), np.ones(2 * n)], A_eq=equations, b_eq=b).fun
    result = nysadmm.solve(A, losses.Huber(b, delta), penalties.L1(2 * delta))
    assert result.converged
    assert_allclose(result.objective / delta, best, rtol=1e-4)


@pytest.mark.parametrize("offset", [-30, 30, 100])
def test_a_poisson_offset_far_from_the_counts(offset, rng):
    A = correlated(100, 20)[0]
    counts, offsets = rng.poisson(np.exp(0.2 * A[:, 0])), np.full(100, float(offset))
    result = nysadmm.solve(A, losses.Poisson(counts, offsets), penalties.L1(1))
    eta = A @ result.x + offsets
    primal = special.kl_div(counts, np.exp(eta)).sum() + np.abs(result.x).sum()
    theta = (np.exp(eta) - counts) / max(1, np.abs(A.T @ (np.exp(eta) - counts)).max())
    dual = np.sum(special.entr(counts + theta) - special.entr(counts) + theta * (1 + offsets))
    assert result.converged and 0 <= primal - dual <= 1.001e-4 * primal
    assert_allclose(result.objective, primal, rtol=1e-9)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(365, id="a category of one row"),
        pytest.param(826, id="an exact fit down a tail"),
        pytest.param(1605, id="a constant model with a large level"),
        pytest.param(2001124, id="nearly equal columns beside dependent ones"),
        pytest.param(2003528, id="a crawl that the models cannot end"),
        pytest.param(2004971, id="a sparse Gram matrix that centring cancels"),
        pytest.param(3000881, id="a bounded fit down a tail"),
        pytest.param(3002555, id="a fill value that swamps the sums of two classes"),
        pytest.param(3001690, id="the same beside nearly equal columns"),
        pytest.param(4001087, id="a group of columns with scales 1e24 apart"),
        pytest.param(4001868, id="the same, where rounding could bend a norm the wrong way"),
        pytest.param(4004506, id="a linear SVM whose first sigma is tiny"),
        pytest.param(9001784, id="a fill value that holds one class back, and not another"),
        pytest.param(9003254, id="a shift of all classes that a fill value magnifies"),
        pytest.param(9004788, id="a fill value in a row without counts"),
        pytest.param(10001182, id="a fill value far out on the flat side of a hinge"),
        pytest.param(10001687, id="a Gram matrix on which LAPACK's fastest method fails"),
    ],
)
def test_raw_problems_of_rare_kinds(seed):
    assert judged(seed).outcome == "certified"


@pytest.mark.parametrize(
    "seed", [3000500, 3000328, 8001460, 8001574], ids=["multinomial", "svr", "far", "exact fit"]
)
def test_rounding_is_no_excuse_for_a_poor_model(seed):
    assert judged(seed).outcome != "false"


@pytest.mark.parametrize(
    "seed",
    [6002267, 6004673, 8000383, 8004880],
    ids=["sparse dummies with an offset", "a target that swamps Huber", "w = 0", "with a fill"],
)
def test_raw_problems_that_float64_can_solve(seed):
    assert judged(seed).outcome == "certified"


@pytest.mark.parametrize("first", [0, 60])
def test_seeded_raw_problems(first):
    """bench/ runs five thousand."""
    verdicts = [judged(seed) for seed in range(first, first + 60)]
    assert [about for outcome, about in verdicts if outcome == "false"] == []
    assert sum(outcome == "warned" for outcome, _ in verdicts) <= 2


@pytest.mark.parametrize("seed", [4000306, 4000432, 6000286])
def test_a_huge_variable_excuses_no_violation(seed):
    assert judged_kinks(seed).outcome != "false"


def test_seeded_raw_problems_with_kinks():
    verdicts = [judged_kinks(seed) for seed in range(40)]
    assert [about for outcome, about in verdicts if outcome == "false"] == []
    assert sum(outcome == "warned" for outcome, _ in verdicts) <= 2


@pytest.mark.parametrize("judged", [judged, judged_kinks])
def test_the_verdict_finds_a_false_claim(judged, monkeypatch):
    solve = nysadmm.solve
    monkeypatch.setattr(nysadmm, "solve", lambda *given, **more: solve(*given, tol=0.3, **more))
    assert any(judged(seed).outcome == "false" for seed in range(12))
