"""Paths, standardising, cross-validation and prediction, for every loss and penalty."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator
from sklearn import linear_model, metrics
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import nysadmm
from nysadmm import Options, estimators, losses, penalties, plot
from tests.problems import correlated, peak_bytes
from tests.test_kinked import Absolute

A, B, Y = correlated(90, 6)
RNG = np.random.default_rng(1)
WEIGHTS, POSITIVE, GROUPS = RNG.integers(3, size=90), np.exp(B / B.std()), np.arange(6) // 2
CLASSES, STEPS = np.digitize(B, np.quantile(B, [0.3, 0.7])), np.diff(np.eye(6), axis=0)
LOSSES = {
    "squared": losses.Squared(B),
    "targets": losses.Squared(np.c_[B, POSITIVE]),
    "huber": losses.Huber(B),
    "logistic": losses.Logistic(Y),
    "multinomial": losses.Multinomial(CLASSES),
    "poisson": losses.Poisson(POSITIVE.round()),
    "gamma": losses.Gamma(POSITIVE),
    "cox": losses.Cox(POSITIVE.round(1), RNG.random(90) < 0.7),
    "squared hinge": losses.SquaredHinge(Y),
    "hinge": losses.Hinge(np.quantile(B, 0.6) < B),
    "quantile": losses.Quantile(B.round(), 0.3),
}
PENALTIES = {  # from a scale, with what that makes zero
    "l1": (lambda s: penalties.ElasticNet(s * np.array([0, 1, 1, 2, 2, 2]), 0.5), np.eye(6)[1:]),
    "positive": (lambda s: penalties.L1(s, lower=0), np.eye(6)),
    "groups": (lambda s: penalties.GroupLasso(2 * s, GROUPS), np.eye(6)),
    "sparse groups": (lambda s: penalties.GroupLasso(s, GROUPS, within=s / 2, l2=1), np.eye(6)),
    "fused": (lambda s: penalties.Generalized(s, STEPS), STEPS),
}
SHARED = {"fit_intercept": True, "sample_weight": WEIGHTS}


@pytest.mark.parametrize(
    ("loss", "penalty"),
    [
        (loss, name)
        for k, loss in enumerate(LOSSES)
        for j, name in enumerate(PENALTIES)
        if k < 2 or (j + k) % 2
    ],
)
def test_a_path_begins_where_the_penalty_gives_zero(loss, penalty):
    loss, (make, zeroed) = LOSSES[loss], PENALTIES[penalty]
    path = nysadmm.solve_path(A, loss, make(1), 4, min_ratio=0.1, **SHARED)
    assert path.converged.all()
    below = nysadmm.solve(A, loss, make(0.97 * path.l1s[0]), tol=1e-7, **SHARED)
    assert abs(zeroed @ below.x).max() > 30 * abs(zeroed @ path.x[0]).max() + 1e-5
    alone = nysadmm.solve(A, loss, make(path.l1s[-1]), tol=1e-7, **SHARED)
    assert_allclose(path.objective[-1], alone.objective, rtol=1e-4)


def test_the_largest_fused_strength_has_a_closed_form():
    path = nysadmm.solve_path(np.eye(6), losses.Squared(B[:6]), penalties.Generalized(2, STEPS), 2)
    assert_allclose(2 * path.l1s[0], abs(np.cumsum(B[:6] - B[:6].mean())).max(), rtol=1e-4)


def test_a_path_under_constraints():
    loss, pull, ones = LOSSES["squared"], A.T @ B, np.ones((1, 6))
    path = nysadmm.solve_path(A, loss, penalties.L1(1), 5, constraints=LinearConstraint(ones, 0, 0))
    assert path.converged.all() and path.multipliers.shape == (5, 1) and path.violation.max() < 1e-8
    assert_allclose(path.l1s[0], np.ptp(pull) / 2, rtol=0.011)
    with pytest.raises(ValueError, match="give the scales"):
        nysadmm.solve_path(A, loss, penalties.L1(1), constraints=LinearConstraint(ones, 1, 1))


def test_a_path_with_a_penalty_of_your_own():
    path = nysadmm.solve_path(A, LOSSES["squared"], Absolute(), [1, 30], tol=1e-7)
    assert_allclose(path.x, nysadmm.lasso_path(A, B, [3, 90], tol=1e-9).x, atol=1e-4)
    with pytest.raises(ValueError, match="give the scales"):
        nysadmm.solve_path(A, LOSSES["squared"], Absolute())


RAW = np.c_[A * np.geomspace(1e-3, 1e4, 6) + [0, 0, 5, 0, 1e3, 0], np.full(90, 0.1)]
RAW[WEIGHTS == 0, 6] = 7  # constant only on the rows that count
SPREADS = np.sqrt(np.diag(np.cov(RAW[:, :6].T, fweights=WEIGHTS, ddof=0)))


class Ridge:
    def value(self, x):
        return 2 * x @ x

    def gradient(self, x):
        return 4 * x

    def curvature(self, x):
        return 4 * np.eye(len(x))


@pytest.mark.parametrize("loss", ["squared", "multinomial", "quantile"])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        lambda d: penalties.ElasticNet(3, 2),
        lambda d: penalties.GroupLasso(3, np.minimum(np.arange(d) // 2, 2), within=1, l2=1),
        lambda d: penalties.Generalized(3, np.c_[STEPS, np.ones(5)][:, :d]),
        lambda d: Absolute(),
    ],
)
def test_standardising_equals_scaled_columns(loss, intercept, make):
    shared = SHARED | {"fit_intercept": intercept, "tol": 1e-6}
    if loss == "quantile" and isinstance(make(6), Absolute):
        shared["tol"] = 1e-3
    result = nysadmm.solve(RAW, LOSSES[loss], make(7), standardize=True, **shared)
    scaled = nysadmm.solve(RAW[:, :6] / SPREADS, LOSSES[loss], make(6), **shared)
    assert result.converged and not result.x[6].any()
    assert_allclose(result.objective, scaled.objective, rtol=2 * shared["tol"])


@pytest.mark.parametrize(
    "form", [sparse.csr_array, aslinearoperator, lambda A: da.from_array(A, (50, -1))]
)
def test_standardising_every_form(form):
    result = nysadmm.logistic(form(RAW), Y, 2, standardize=True, tol=1e-9, **SHARED)
    scaled = nysadmm.logistic(RAW[:, :6] / SPREADS, Y, 2, tol=1e-9, **SHARED)
    assert_allclose(result.x, [*scaled.x / SPREADS, 0], rtol=1e-4)


def test_bounds_and_constraints_stay_in_the_users_units():
    rows = LinearConstraint(np.eye(7)[1] - 3 * np.eye(7)[2], 1, 1)
    penalty, shared = (
        penalties.L1(1, lower=-0.5, upper=2),
        SHARED | {"tol": 1e-8, "constraints": rows},
    )
    result = nysadmm.solve(RAW, LOSSES["squared"], penalty, standardize=True, **shared)
    by_hand = penalties.L1([*SPREADS, np.inf], lower=-0.5, upper=2)
    assert_allclose(result.x, nysadmm.solve(RAW, LOSSES["squared"], by_hand, **shared).x, rtol=1e-5)
    assert result.x[0] in (-0.5, 2)


def test_a_smooth_term_is_standardised():
    result = nysadmm.solve(RAW, LOSSES["squared"], None, smooth=Ridge(), standardize=True, **SHARED)
    assert_allclose(
        result.objective,
        nysadmm.elastic_net(RAW, B, 0, 4, standardize=True, **SHARED).objective,
        rtol=1e-4,
    )


def test_standardising_copies_nothing(rng):
    X = sparse.random(4000, 5000, 0.002, "csr", random_state=rng)
    b = X @ rng.standard_normal(5000)
    assert (
        peak_bytes(lambda: nysadmm.lasso(X, b, 200, standardize=True, fit_intercept=True))[1] < 1e7
    )


def test_each_fold_has_its_own_scales():
    X, alphas = (
        A * np.where(np.arange(90) < 18, 30, 1)[:, None] ** np.arange(-1, 5).clip(0, 1),
        [1, 0.1],
    )
    model = estimators.LassoCV(alphas=alphas, standardize=True, tol=1e-10).fit(X, B)
    for k, (train, test) in enumerate(KFold().split(X)):
        peer = make_pipeline(StandardScaler(), linear_model.Lasso(0.1, tol=1e-12, max_iter=10**5))
        error = metrics.mean_squared_error(B[test], peer.fit(X[train], B[train]).predict(X[test]))
        assert_allclose(model.mse_path_[1, k], error, rtol=1e-5)


@pytest.mark.parametrize("name", ["ElasticNet", "LogisticRegression"])
def test_standardising_estimators(name):
    ours = getattr(estimators, name)(standardize=True, tol=1e-10).fit(RAW[:, :6], Y)
    scaler = StandardScaler().fit(RAW[:, :6])
    peer = getattr(linear_model, name)(tol=1e-12, max_iter=10**4).fit(
        scaler.transform(RAW[:, :6]), Y
    )
    assert_allclose(ours.coef_ * scaler.scale_, peer.coef_, atol=1e-4)


def test_cross_validation_agrees_with_scikit_learn():
    splits, shared = list(KFold(4).split(A)), {"sample_weight": WEIGHTS + 1}
    found = nysadmm.cross_validate(
        A,
        LOSSES["squared"],
        penalties.L1(1),
        12,
        cv=splits,
        fit_intercept=True,
        tol=1e-10,
        **shared,
    )
    peer = linear_model.LassoCV(alphas=12, eps=1e-2, cv=splits, tol=1e-12, max_iter=10**5).fit(
        A, B, **shared
    )
    assert_allclose(found.path.l1s / (WEIGHTS + 1).sum(), peer.alphas_)
    assert_allclose(found.scores, peer.mse_path_.T, rtol=1e-5)
    assert_allclose(found.path.x[found.best], peer.coef_, atol=1e-5)
    mean, error = peer.mse_path_.mean(axis=1), peer.mse_path_.std(axis=1, ddof=1) / 2
    assert found.one_se == np.argmax(mean <= (mean + error)[mean.argmin()]) < found.best


@pytest.mark.parametrize("name", LOSSES)
def test_every_loss_is_cross_validated(name):
    found = nysadmm.cross_validate(A, LOSSES[name], penalties.L1(1), 3, cv=3, fit_intercept=True)
    again = pickle.loads(pickle.dumps(found))
    assert again.scores.shape == (3, 3) and again.best > 0 and again.path.converged.all()
    assert "3 folds" in repr(again)


def test_the_deviance_and_a_score_of_your_own():
    given = A, LOSSES["logistic"], penalties.L1(1), 4

    def log_likelihood(eta, rows):
        return -metrics.log_loss(Y[rows], special.expit(eta))

    usual, own = (nysadmm.cross_validate(*given, score=each) for each in (None, log_likelihood))
    assert_allclose(usual.scores, -2 * own.scores)
    assert (usual.best, usual.one_se) == (own.best, own.one_se)
    ax = plot.cv_curve(usual, Figure().subplots())
    assert ax.get_ylabel() == "deviance"
    assert_allclose(ax.lines[0].get_ydata(), usual.mean[::-1])


def test_a_class_of_one_row_is_always_trained_on(capsys):
    loss, options = losses.Multinomial(np.r_[3, CLASSES[1:]]), Options(progress=True)
    found = nysadmm.cross_validate(
        da.from_array(A), loss, penalties.L1(1), [9], cv=2, options=options
    )
    assert np.isfinite(found.scores).all() and "3/3" in capsys.readouterr().err


@pytest.mark.parametrize("cv", [1, 91, 2.5, "five", [([0, 1], [500])], []])
def test_bad_folds(cv):
    with pytest.raises(ValueError, match=r"^cv "):
        nysadmm.cross_validate(A, LOSSES["squared"], penalties.L1(1), cv=cv)


@pytest.mark.parametrize(
    "form", [np.asarray, sparse.csr_array, aslinearoperator, da.from_array, pd.DataFrame]
)
@pytest.mark.parametrize(
    ("name", "mean"),
    [
        ("poisson", np.exp),
        ("logistic", special.expit),
        ("multinomial", lambda e: special.softmax(e, -1)),
    ],
)
def test_prediction(form, name, mean):
    path = nysadmm.solve_path(A, LOSSES[name], penalties.L1(1), 2, fit_intercept=True)
    result = nysadmm.solve(A, LOSSES[name], penalties.L1(path.l1s[1]), fit_intercept=True)
    assert_allclose(result.predict(form(A)), A @ result.x + result.intercept)
    assert_allclose(path.predict(form(A), mean=True)[1], mean(A @ path.x[1] + path.intercept[1]))
    assert_allclose(result.predict(form(A), offset=B).T, result.predict(A).T + B)


def test_what_cannot_be_predicted():
    result = nysadmm.solve(A, LOSSES["hinge"], penalties.L1(1))
    for rows, keywords, message in [
        (A, {"mean": True}, "its loss has no mean"),
        (A[:, 1:], {}, "A must be a matrix with 6 columns"),
        (np.nan * A, {}, "A contains NaN"),
        (A, {"offset": B[1:]}, "offset must have one value"),
    ]:
        with pytest.raises(ValueError, match=message):
            result.predict(rows, **keywords)
    assert_array_equal(result.predict(A[:0]), [])


@pytest.mark.parametrize("seed", range(3))
def test_a_wide_quantile_path_with_groups(seed):
    rng = np.random.default_rng(seed)
    wide = rng.standard_normal((25, 60))
    loss, groups = losses.Quantile(wide[:, 0] + rng.standard_normal(25), 0.5), np.arange(60) // 6
    path = nysadmm.solve_path(wide, loss, penalties.GroupLasso(1, groups), 4, min_ratio=0.1)
    alone = nysadmm.solve(wide, loss, penalties.GroupLasso(path.l1s[-1], groups))
    assert not path.x[0].any() and path.objective[-1] == pytest.approx(alone.objective, rel=2e-4)


def test_a_kinked_path_without_an_intercept_starts_from_no_variables():
    path = nysadmm.solve_path(A, LOSSES["quantile"], penalties.L1(1), 2)
    assert path.converged.all() and not path.x[0].any() and path.x[1].any()


@pytest.mark.parametrize("function", [nysadmm.solve_path, nysadmm.cross_validate])
@pytest.mark.parametrize("penalty", [None, penalties.ElasticNet(0, 1), penalties.Bounds(0)])
def test_a_penalty_without_l1_has_no_path(function, penalty):
    with pytest.raises(ValueError, match="penalty has no l1"):
        function(A, LOSSES["quantile"], penalty, [2, 1])
