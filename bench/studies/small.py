"""Each estimator against its namesake, on the small tables that come with scikit-learn."""

import statistics
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from bench.report import duration, table

_LEVEL_FROM = 5e-3  # seconds of scikit-learn's; below that, the target is twice its time
_PAUSE = 0.15  # seconds, in which the other library's threads go to sleep
_CLASSIFIERS = ("LogisticRegression", "LogisticRegressionCV", "SVC", "LinearSVC")
_REGRESSORS = (
    "Lasso ElasticNet Ridge LassoCV ElasticNetCV SVR LinearSVR KernelRidge QuantileRegressor "
    "PoissonRegressor GammaRegressor TweedieRegressor lasso_path enet_path"
)


def _cases() -> Iterator[tuple[str, str, Any]]:
    from sklearn import datasets

    for model in _REGRESSORS.split():
        yield model, "diabetes", datasets.load_diabetes(return_X_y=True)
    for model in ("MultiTaskLasso", "MultiTaskElasticNet"):
        yield model, "halves of digits", np.hsplit(datasets.load_digits().data, 2)
    for model in _CLASSIFIERS:
        for name in ("iris", "wine", "breast_cancer", "digits"):
            yield model, name, getattr(datasets, f"load_{name}")(return_X_y=True)
    rng, labels = np.random.default_rng(0), np.arange(480) % 60
    rows = rng.standard_normal((60, 20))[labels] + rng.standard_normal((480, 20))
    yield "SVC", "60 classes of 8 rows", (rows, labels)


def _seconds(model: Any, data: Any, least: float) -> list[float]:
    times: list[float] = []
    time.sleep(_PAUSE)
    while sum(times) < least:
        started = time.perf_counter()
        model().fit(*data) if isinstance(model, type) else model(*data)
        times.append(time.perf_counter() - started)
    return times


def namesakes(quick: bool) -> str:
    from sklearn import kernel_ridge, linear_model, svm

    from nysadmm import estimators

    rows = []
    for name, source, data in _cases():
        home = next(each for each in (linear_model, svm, kernel_ridge) if hasattr(each, name))
        models = getattr(estimators, name), getattr(home, name)
        times: tuple[list[float], list[float]] = [], []
        with warnings.catch_warnings(action="ignore"):  # scikit-learn's, of max_iter
            for turn in range(1 if quick else 3):
                for model, own in zip(models, times, strict=True):
                    own += _seconds(model, data, 0.15) if not turn or sum(own) < 3 else []
        ours, theirs = map(statistics.median, times)
        target = 1 if theirs > _LEVEL_FROM else 0.5
        verdict = f"{target:g}×" + " (missed)" * (theirs / ours < target)
        cells = duration(ours), duration(theirs), f"**{theirs / ours:.2f}×**", verdict
        rows.append([f"`{name}()`", source, *cells])
    return table(["Estimator", "Table", "nysadmm", "scikit-learn", "Ratio", "Target"], rows)
