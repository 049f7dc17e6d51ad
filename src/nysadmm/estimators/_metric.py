"""A scorer of scikit-learn's, as a function of a classifier's scores."""

import inspect
from typing import Any

import numpy as np
from sklearn import config_context, metrics
from sklearn.base import BaseEstimator, ClassifierMixin

from nysadmm._typing import Array
from nysadmm.estimators import _responses

_MadeScorer = type(metrics.get_scorer("accuracy"))


def is_metric(scoring: Any) -> bool:
    """Whether it is a name or comes from `make_scorer`, and so sees nothing but predictions."""
    return isinstance(scoring, str | _MadeScorer)


class Metric:
    """It is told the classes, since the rows that it gets may lack some, and that the last of two
    is the positive one.

    Attributes:
        name: That of its function in `sklearn.metrics`, or None for any other.
    """

    def __init__(self, scoring: Any, classes: Array) -> None:
        self.scoring, self.classes, self._scorer = scoring, classes, metrics.get_scorer(scoring)
        self.name, parameters = _identify(self._scorer, named=isinstance(scoring, str))
        unset = {parameter for parameter in parameters if not self.sets(parameter)}
        self._keywords: dict[str, Any] = {"labels": classes} if "labels" in unset else {}
        self._model = _Answering(classes, classes)
        # scikit-learn leaves its default of 1 to a metric without `labels`. So do we, if it works.
        no_default = self.name is not None and 1 not in classes.tolist()
        if len(classes) == 2 and "pos_label" in unset and ("labels" in parameters or no_default):
            self._keywords["pos_label"] = classes[-1]
            # The scorer picks its column by that default still, so there the last class is 1.
            self._model = _Answering(classes, np.arange(2))

    def sets(self, parameter: str) -> bool:
        """Whether the scorer was made with a value for it."""
        return f", {parameter}=" in repr(self._scorer)

    def __call__(self, scores: Array, y: Array, weights: Any) -> float:
        weighted = {} if weights is None else {"sample_weight": weights}
        with config_context(enable_metadata_routing=True):  # or else a scorer refuses keywords
            return self._scorer(self._model, scores, y, **self._keywords, **weighted)


def _identify(scorer: Any, named: bool) -> tuple[str | None, set[str]]:
    """The name of a scorer's function if that is scikit-learn's, and its parameters.

    A scorer shows its function only by name, and through the metadata that it could be sent.
    """
    name = repr(scorer).removeprefix("make_scorer(").partition(",")[0]
    requests = scorer.get_metadata_routing().score.requests
    if inspect.isfunction(namesake := getattr(metrics, name, None)):
        parameters = inspect.signature(namesake).parameters.values()
        keywords = {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}
        narrowed = any(request is not None for request in requests.values())
        if named or narrowed or keywords <= set(requests):
            return name, keywords
    return None, set(requests)


class _Answering(ClassifierMixin, BaseEstimator):
    """A classifier that is given its own scores in place of X."""

    def __init__(self, labels: Array, columns: Array) -> None:
        self.labels, self.classes_ = labels, columns

    def decision_function(self, scores: Array) -> Array:
        return _responses.decisions(scores)

    def predict(self, scores: Array) -> Array:
        return _responses.labels(self.labels, scores)

    def predict_proba(self, scores: Array) -> Array:
        return _responses.probabilities(scores)

    def predict_log_proba(self, scores: Array) -> Array:
        return _responses.log_probabilities(scores)
