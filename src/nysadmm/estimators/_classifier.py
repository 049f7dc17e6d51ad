"""What the linear classifiers share."""

from functools import partial, wraps
from typing import Any, Self

from scipy import sparse
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from nysadmm._inputs.data import is_dask_array
from nysadmm._typing import Array
from nysadmm.estimators import _responses
from nysadmm.estimators._base import encode_classes
from nysadmm.estimators._linear import LinearEstimator
from nysadmm.estimators._metric import Metric
from nysadmm.estimators._products import Sample
from nysadmm.estimators._scoring import evaluate
from nysadmm.estimators._vectors import by_class, total


class LinearClassifier(ClassifierMixin, LinearEstimator):
    class_weight: Any

    def decision_function(self, X: Any) -> Array:
        return self._respond(X, _responses.decisions)

    def predict(self, X: Any) -> Array:
        check_is_fitted(self)
        return self._respond(X, partial(_responses.labels, self.classes_))

    @wraps(ClassifierMixin.score)
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        if is_dask_array(X):
            return self._score_by("accuracy", X, y, sample_weight)
        return super().score(X, y, sample_weight)

    def _score_by(self, scoring: Any, X: Any, y: Any, sample_weight: Any) -> float:
        _, data = self._check_data(X, reset=False)
        y, weights = self._check_vectors(data, y, sample_weight)
        sample = Sample(data, y, None if sample_weight is None else weights)
        model = self._dense_coef[None], self.intercept_[None]
        return float(evaluate(Metric(scoring, self.classes_), sample, *model, self._threads)[0])

    def _encode(self, y: Any, sample_weight: Any) -> tuple[Any, Any]:
        """Set `classes_`. Return each row's class, and its weight with that of its class."""
        self.classes_, codes, class_weights = encode_classes(y, self.class_weight, sample_weight)
        weights = sample_weight * by_class(class_weights, codes)
        if not total(weights):
            raise ValueError("class_weight is zero for all the rows that have a sample_weight")
        return codes, weights


class SparsifiableClassifier(LinearClassifier):
    def sparsify(self) -> Self:
        """Store `coef_` as a CSR matrix."""
        check_is_fitted(self)
        self.coef_ = sparse.csr_matrix(self.coef_)
        return self

    def densify(self) -> Self:
        """Store `coef_` as an array again."""
        check_is_fitted(self)
        self.coef_ = self._dense_coef
        return self
