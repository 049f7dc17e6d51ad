"""What the estimators share: their inputs, their settings and their warnings."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_array, check_random_state, column_or_1d
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from nysadmm._api.running import Run, warn_unless_converged
from nysadmm._inputs import arrays
from nysadmm._inputs.data import is_remote
from nysadmm._inputs.matrices import as_sparse
from nysadmm._options import Options
from nysadmm._results import Result
from nysadmm._typing import Array, Vector

MAX_ITER = Options.max_iter


class Estimator(BaseEstimator):
    tol: float
    max_iter: int
    options: Options | None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _run(self, **changes: Any) -> Run:
        """`options`, with what scikit-learn's own parameters ask for on top."""
        options = Run(self.tol, self.options).options
        if self.max_iter not in (-1, MAX_ITER):
            changes["max_iter"] = self.max_iter
        if getattr(self, "verbose", False):
            changes.setdefault("progress", True)
        if (state := getattr(self, "random_state", None)) is not None:
            changes["seed"] = int(check_random_state(state).randint(2**31))
        return Run(self.tol, replace(options, **changes) if changes else options)

    def _check_rows(self, X: Any, *, reset: bool) -> Any:
        if not reset:
            check_is_fitted(self)
        rows = X
        if sparse.issparse(X):
            rows = as_sparse("X", X)
        elif not is_remote(X):
            try:
                given = arrays.as_array("it", X) if np.ma.isMaskedArray(X) else X
                rows = check_array(given, input_name="X", estimator=self)
            except ValueError as error:
                raise ValueError(f"X is not valid: {error}") from None
        validate_data(self, X, reset=reset, skip_check_array=True)
        return rows

    def _check_targets(self, y: Any, rows: int, *, several: bool = False) -> Array:
        if y is None:
            name = type(self).__name__
            raise ValueError(f"{name} requires y to be passed, but the target y is None")
        y = arrays.as_array("y", y)
        if y.shape[:1] != (rows,) or y.ndim > 2:
            raise ValueError(f"y must have one entry for each row of X ({rows}), got {y.shape}")
        return y if several or y.ndim == 1 else column_or_1d(y, warn=True)


def encode_classes(
    y: Array, class_weight: Any, sample_weight: Vector
) -> tuple[Array, Array, Vector]:
    """The classes, each row's place among them, and each class's weight."""
    classes, codes = arrays.as_labels("y", y)
    check_classification_targets(y)
    if not (class_weight is None or class_weight == "balanced" or isinstance(class_weight, dict)):
        raise ValueError(f"class_weight must be None, 'balanced' or a dict, got {class_weight!r}")
    if class_weight == "balanced":
        totals = np.bincount(codes, sample_weight)
        shares = np.count_nonzero(totals) * np.where(totals > 0, totals, np.inf)
        return classes, codes, totals.sum() / shares
    weights = compute_class_weight(class_weight, classes=classes, y=y)
    return classes, codes, arrays.as_per_column("class_weight", weights, finite=True)


def as_ratio(name: str, value: Any) -> float:
    if (ratio := arrays.as_number(name, value)) > 1:
        raise ValueError(f"{name} must be at most 1, got {ratio:g}")
    return ratio


def as_inverse_strength(name: str, C: Any) -> float:
    infinite = isinstance(C, float | np.floating) and math.isinf(C) and C > 0
    return math.inf if infinite else arrays.as_number(name, C, above=0)


def report(results: Sequence[Result]) -> Vector:
    """Warn if any solve failed. Return their gaps, with NaN for None."""
    warn_unless_converged(results, ConvergenceWarning)
    return np.array([result.gap for result in results], np.float64)


def iterations(result: Result) -> int:
    """scikit-learn counts at least one: here, the certificate of a start that was optimal."""
    return max(result.n_iter, 1)
