"""Cross-validation. A fold is the whole data with zero weight on its test rows, so X is neither
copied nor indexed, and may be anything that the solver takes.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils.parallel import Parallel, delayed

from nysadmm._api.running import Run
from nysadmm._inputs.data import is_remote
from nysadmm._runtime.memory import budget
from nysadmm._runtime.threads import available_threads
from nysadmm._typing import Array, Index, Vector
from nysadmm.estimators._linear import LinearEstimator

_Outcome = TypeVar("_Outcome")


class Fold(NamedTuple):
    train: Index
    test: Index

    def weights(self, sample_weight: Vector) -> Vector:
        return sample_weight * np.bincount(self.train, minlength=len(sample_weight))


class CrossValidated(LinearEstimator):
    cv: Any
    n_jobs: int | None
    rule: str

    def _split(self, rows: Any, y: Array, weights: Vector, groups: Any) -> list[Fold]:
        """The folds that have weight on both sides."""
        if self.rule not in ("best", "1se"):
            raise ValueError(f"rule must be 'best' or '1se', got {self.rule!r}")
        splitter = check_cv(self.cv, y, classifier=is_classifier(self))
        X, number = np.zeros((len(y), 1)) if is_remote(rows) else rows, np.arange(len(y))
        pairs = splitter.split(X, y) if groups is None else splitter.split(X, y, groups)
        folds = [Fold(number[train], number[test]) for train, test in pairs]
        folds = [fold for fold in folds if weights[fold.train].any() and weights[fold.test].any()]
        if not folds:
            raise ValueError("cv gives no fold with weight in both its training and its test rows")
        return folds

    def _for_each(self, job: Callable[..., _Outcome], cases: Sequence[Any]) -> list[_Outcome]:
        """job(run, *case) for each case. The `n_jobs` threads share the cores and the memory."""
        options, jobs = self._run().options, min(effective_n_jobs(self.n_jobs), len(cases))
        threads = max(1, (options.threads or available_threads()) // jobs)
        memory = options.memory if jobs == 1 else budget(options.memory) // jobs

        def new_run() -> Run:
            return self._run(threads=threads, memory=memory)

        parallel = Parallel(jobs, require="sharedmem")
        return parallel(delayed(job)(new_run(), *case) for case in cases)

    def _choose(self, losses: Array) -> tuple[int, int]:
        """From losses by fold, mixture and falling strength: the mixture and the strength."""
        mean = losses.mean(axis=0)
        if np.isnan(mean).all():
            raise ValueError("scoring gave NaN for every strength")
        best = np.nanmin(mean)
        tied = mean <= best + 1e-12 * abs(best)
        mixture, strength = np.argwhere(tied)[0]
        if self.rule == "1se" and len(losses) > 1:
            error = losses[:, mixture, strength].std(ddof=1) / len(losses) ** 0.5
            strength = np.argmax(tied[mixture] | (mean[mixture] <= best + error))
        return int(mixture), int(strength)
