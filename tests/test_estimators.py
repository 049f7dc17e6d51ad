import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model, svm
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import BaggingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, GroupKFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import nysadmm
from nysadmm import estimators
from tests.namesakes import NAMES, namesake, targets_for
from tests.problems import correlated

X, B, Y = correlated(90, 12)
X = X / X.std()
CLASSES = np.array(list("dbca"))[np.digitize(B, np.quantile(B, [0.2, 0.5, 0.8]))]
WEIGHTS = np.random.default_rng(1).uniform(0.2, 3, 90)
TIGHT = {"tol": 1e-12, "max_iter": 10**5}
EACH = pytest.mark.parametrize("name", NAMES)


SHORT_GRIDS = {"LassoCV": {"alphas": 10}, "ElasticNetCV": {"alphas": 10}}
SHORT_GRIDS["LogisticRegressionCV"] = {"Cs": [0.1, 100]}


@parametrize_with_checks([getattr(estimators, n)(**SHORT_GRIDS.get(n, {})) for n in NAMES])
@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def twins(name, settings, y, weights=None, **peer_only):
    ours, peer = getattr(estimators, name)(**settings), namesake(name)(**settings | peer_only)
    return ours.fit(X, y, weights), peer.fit(X, y, weights)


def assert_same(ours, peer, *attributes, atol=1e-6):
    for name in attributes:
        assert np.shape(getattr(ours, name)) == np.shape(getattr(peer, name)), name
        assert_allclose(getattr(ours, name), getattr(peer, name), atol=atol, err_msg=name)


@EACH
def test_the_defaults_are_scikit_learns(name):
    ours = getattr(estimators, name)().get_params()
    theirs = namesake(name)().get_params()
    settled = {k: v for k, v in theirs.items() if v not in ("deprecated", "warn")}
    differing = {k for k, v in settled.items() if ours.get(k, "absent") != v}
    assert differing <= {"tol", "max_iter"}


@pytest.mark.parametrize(
    "y", [B, B[:, None], np.column_stack([B, Y, -B])], ids=["1", "column", "3"]
)
@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
@pytest.mark.parametrize(
    ("name", "settings"),
    [("Lasso", {"positive": True}), ("ElasticNet", {"l1_ratio": 0.3, "fit_intercept": False})],
)
def test_regressors(y, weights, name, settings):
    ours, peer = twins(name, {"alpha": 0.05} | settings | TIGHT, y, weights)
    assert_same(ours, peer, "coef_", "dual_gap_")
    assert_allclose(ours.intercept_, peer.intercept_, atol=1e-6)
    assert_allclose(ours.predict(X), peer.predict(X), atol=1e-6)
    assert np.max(ours.gap_) <= 1e-12 and ours.sparse_coef_.nnz == np.count_nonzero(peer.coef_)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("LassoCV", {"alphas": 12}),
        ("LassoCV", {"alphas": [0.01, 1, 0.1], "cv": TimeSeriesSplit(3), "n_jobs": 2}),
        ("ElasticNetCV", {"alphas": 8, "l1_ratio": [0.2, 0.9], "positive": True}),
    ],
)
@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
def test_cross_validated_regressors(name, settings, weights):
    ours, peer = twins(name, settings | TIGHT, B, weights)
    assert_same(ours, peer, "alphas_", "mse_path_", "alpha_", "coef_", "intercept_", atol=1e-5)
    assert ours.l1_ratio_ == getattr(peer, "l1_ratio_", 1)
    assert any(np.array_equal(ours.coef_, x) for x in ours.coef_path_)


def test_the_one_standard_error_rule():
    model = estimators.LassoCV(rule="1se", cv=GroupKFold(4)).fit(X, B, groups=np.arange(90) % 7)
    mean, best = model.mse_path_.mean(1), model.mse_path_.mean(1).argmin()
    within = mean <= mean[best] + model.mse_path_[best].std(ddof=1) / 2
    assert model.alpha_ == model.alphas_[within].max() > model.alphas_[best]
    best, simple = (
        estimators.LogisticRegressionCV(rule=rule, scoring="neg_log_loss", Cs=30).fit(X, Y)
        for rule in ("best", "1se")
    )
    assert simple.C_ < best.C_


@pytest.mark.parametrize("y", [Y, CLASSES], ids=["two", "four"])
@pytest.mark.parametrize(
    ("settings", "solver"),
    [
        ({"C": 0.3, "class_weight": "balanced"}, "newton-cholesky"),
        ({"C": np.inf}, "newton-cholesky"),
        ({"C": 0.1, "l1_ratio": 0.5, "fit_intercept": False, "random_state": 0}, "saga"),
    ],
)
@pytest.mark.filterwarnings("ignore:Setting penalty=None")
def test_logistic_regression(y, settings, solver):
    y = np.where(np.arange(90) % 3, y, np.roll(y, 1))  # noise, so that an optimum exists
    ours, peer = twins("LogisticRegression", settings | TIGHT, y, WEIGHTS, solver=solver)
    assert_same(ours, peer, "coef_", "intercept_", atol=1e-4)
    assert_allclose(ours.predict_proba(X), peer.predict_proba(X), atol=1e-5)
    assert_array_equal(ours.predict(X), peer.predict(X))


@pytest.mark.parametrize("y", [Y, CLASSES], ids=["two", "four"])
@pytest.mark.parametrize("refit", [True, False])
def test_cross_validated_logistic_regression(y, refit):
    settings = {"Cs": [1, 0.01, 10], "l1_ratios": (0.0,), "scoring": "neg_log_loss", "refit": refit}
    legacy = {"use_legacy_attributes": False, "solver": "newton-cholesky"}
    ours, peer = twins("LogisticRegressionCV", settings | TIGHT, y, WEIGHTS, **legacy)
    assert_same(ours, peer, "Cs_", "C_", "scores_", "coef_", "intercept_", atol=1e-4)
    assert ours.coefs_paths_.shape == peer.coefs_paths_.shape
    assert ours.n_iter_.shape == peer.n_iter_.shape
    assert_allclose(ours.score(X, y), peer.score(X, y), atol=1e-5)
    train = np.arange(90) >= 30
    model = estimators.LogisticRegressionCV(Cs=[1, 0.01], cv=[(train, ~train)], **TIGHT).fit(X, y)
    alone = estimators.LogisticRegression(**TIGHT).fit(X[train], y[train])
    assert_allclose(model.coefs_paths_[0, 0, 0], np.c_[alone.coef_, alone.intercept_], atol=1e-5)


@pytest.mark.parametrize("y", [Y, CLASSES], ids=["two", "four"])
@pytest.mark.parametrize(
    "settings",
    [
        {"class_weight": "balanced", "break_ties": True},
        {"kernel": "linear", "C": 0.1, "decision_function_shape": "ovo"},
        {"kernel": "poly", "degree": 2, "coef0": 1},
    ],
)
def test_svc(y, settings):
    ours, peer = twins("SVC", settings | {"tol": 1e-10}, y)
    shared = [
        "support_",
        "support_vectors_",
        "n_support_",
        "dual_coef_",
        "intercept_",
        "class_weight_",
    ]
    assert_same(ours, peer, *shared, *["coef_"] * hasattr(peer, "coef_"), atol=2e-4)
    assert_allclose(ours.decision_function(-X), peer.decision_function(-X), atol=2e-4)
    assert_array_equal(ours.predict(sparse.csr_array(-X)), peer.predict(-X))


def test_svc_on_a_precomputed_kernel():
    ours = estimators.SVC(kernel="precomputed", tol=1e-10).fit(X @ X.T, CLASSES)
    peer = svm.SVC(kernel="linear", tol=1e-10).fit(X, CLASSES)
    assert_allclose(ours.decision_function(-X[:9] @ X.T), peer.decision_function(-X[:9]), atol=1e-3)


def test_a_hard_margin():
    ours, peer = twins("SVC", {"C": np.inf, "tol": 1e-8}, Y)
    assert_allclose(ours.decision_function(-X), peer.decision_function(-X), atol=1e-3)
    with pytest.raises(ValueError, match="does not separate"):
        estimators.SVC(C=np.inf).fit(np.vstack([X, X]), np.r_[Y, -Y])


def test_svr():
    ours, peer = twins("SVR", {"tol": 1e-10, "gamma": 0.1, "C": 3}, B, WEIGHTS)
    assert_same(ours, peer, "support_", "n_support_", "dual_coef_", "intercept_", atol=1e-4)
    assert_allclose(ours.predict(-X), peer.predict(-X), atol=1e-4)


@EACH
def test_frames_pickles_and_clones(name):
    frame, y = pd.DataFrame(X).add_prefix("x"), targets_for(name, Y)
    model = getattr(estimators, name)().fit(frame, y)
    assert list(model.feature_names_in_) == list(frame)
    for twin in (pickle.loads(pickle.dumps(model)), clone(model).fit(frame, y)):
        assert_array_equal(twin.predict(frame), model.predict(frame))
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame.add_prefix("other"))


@EACH
@pytest.mark.parametrize("integer", [np.int8, np.uint8, np.int64])
def test_numpy_integers_are_integers(name, integer):
    counts = {"max_iter": 127, "cv": 2, "Cs": 2, "alphas": 2, "n_jobs": 2, "random_state": 3}
    flags = dict.fromkeys(["fit_intercept", "positive", "warm_start", "refit", "break_ties"], 1)
    plain, wide = getattr(estimators, name)(tol=1e-2), np.hstack([X, np.zeros((90, 300))])
    y = targets_for(name, Y)
    given = {k: v for k, v in (counts | flags | {"C": 2}).items() if k in plain.get_params()}
    model = clone(plain).set_params(**{k: integer(v) for k, v in given.items()}).fit(wide, y)
    assert_allclose(model.predict(wide), plain.set_params(**given).fit(wide, y).predict(wide))


@EACH
def test_the_warning_is_scikit_learns(name):
    model = getattr(estimators, name)(max_iter=1, tol=1e-12)
    if "alpha" in model.get_params():
        model.set_params(alpha=1e-3)
    if name in ("Ridge", "KernelRidge", "TweedieRegressor"):  # one step solves these
        model.set_params(max_iter=0)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model.fit(X, targets_for(name, Y))


@pytest.mark.parametrize(
    ("model", "y"), [(estimators.Lasso(0.01), B), (estimators.LogisticRegression(), CLASSES)]
)
def test_warm_start(model, y):
    cold = np.max(model.set_params(warm_start=True).fit(X, y).n_iter_)
    assert np.max(model.fit(X, y).n_iter_) == 1 < cold


@pytest.mark.parametrize("rare", [[1, 1, 1], [1, 1, 2]])
@pytest.mark.parametrize("intercept", [True, False])
def test_bagging_with_rare_classes(rare, intercept):
    y, settings = np.r_[rare, np.zeros(87, int)], {"fit_intercept": intercept} | TIGHT
    ours, peer = (
        BaggingClassifier(module.LogisticRegression(**settings), 5, random_state=2).fit(X, y)
        for module in (estimators, linear_model)
    )
    assert any(not y[rows].any() for rows in ours.estimators_samples_)
    assert_allclose(ours.predict_proba(X), peer.predict_proba(X), atol=1e-4)


@pytest.mark.parametrize("name", ["LogisticRegression", "LogisticRegressionCV"])
@pytest.mark.parametrize("y", [Y, CLASSES], ids=["two", "four"])
def test_the_only_class_with_weight_is_certain(name, y):
    for label in np.unique(y):
        model = getattr(estimators, name)().fit(X, y, y == label)
        assert_allclose(model.predict_proba(X)[:, model.classes_ == label], 1)
        assert np.isnan(model.gap_) and not model.n_iter_.any()
    with pytest.raises(ValueError, match="class_weight is zero for all the rows"):
        model.set_params(class_weight={label: 0}).fit(X, y, y == label)
    with pytest.raises(ValueError, match="zero for all the rows of one class"):
        nysadmm.logistic(X, Y, 1, sample_weight=Y > 0)


def test_searches_and_calibration():
    def search(module):
        pipeline = make_pipeline(StandardScaler(), module.SVC(tol=1e-8))
        return GridSearchCV(pipeline, {"svc__C": [0.1, 10]}, n_jobs=2).fit(X, CLASSES)

    ours, peer = (search(module).cv_results_["mean_test_score"] for module in (estimators, svm))
    assert_allclose(ours, peer)
    ours, peer = (CalibratedClassifierCV(m.SVC(tol=1e-8)).fit(X, Y) for m in (estimators, svm))
    assert_allclose(ours.predict_proba(X), peer.predict_proba(X), atol=1e-4)


def test_the_extras_are_optional_and_named():
    program = """
import importlib, sys
sys.modules.update(sklearn=None, matplotlib=None, dask=None)
import nysadmm
assert nysadmm.lasso([[1.0]], [2.0], 1).converged
for name in ("estimators", "plot"):
    try:
        importlib.import_module(f"nysadmm.{name}")
    except ImportError as error:
        print(error)
"""
    output = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert "nysadmm[sklearn]" in output and "nysadmm[plot]" in output
