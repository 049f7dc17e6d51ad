"""A problem with an unpenalised intercept, scored in plain NumPy."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, xlogy

from bench import gaps
from bench.problem import Problem

GROUP_SIZE = 7
QUANTILE = 0.9
CLASSIFIERS = ("logistic", "multinomial", "hinge", "logistic-cv", "svm")


class Linear(NamedTuple):
    x: np.ndarray  # with a column for each class or target, if there are several
    intercept: Any


def linear(model: Any) -> Linear:
    """The answer in a fitted estimator."""
    return Linear(np.squeeze(_dense(model.coef_).T), np.squeeze(model.intercept_))


def _dense(values: Any) -> np.ndarray:
    return values.toarray() if sparse.issparse(values) else np.asarray(values)


@dataclass(frozen=True)
class EverydayProblem(Problem):
    """Σ loss + l1 ‖x‖₁ + ½ l2 ‖x‖², whatever scaling a solver prefers. Two classes are ±1.

    A linear answer is a `Linear`. For kernels and cross-validation it is the fitted estimator.
    """

    intercept: ClassVar[bool] = True

    @property
    def peers_at_defaults(self) -> bool:
        return self.kind in ("svm", "svr", "lasso-cv", "logistic-cv")

    @property
    def by_objective(self) -> bool:
        return not self.peers_at_defaults

    def score(self, answer: Any) -> float:
        if self.by_objective:
            return self.objective(answer)
        return self._kernel_gap(answer) if self.kind in ("svm", "svr") else self._excess(answer)

    def objective(self, answer: Linear) -> float:
        x = answer.x
        if self.kind == "nnls" and x.min() < 0:
            return np.inf
        sizes = np.linalg.norm(x.reshape(-1, GROUP_SIZE), axis=1) if self.kind == "group" else x
        penalty = self.l1 * np.abs(sizes).sum() + 0.5 * self.l2 * (x * x).sum()
        return float(self._losses(self.A @ x + answer.intercept).sum() + penalty)

    def _losses(self, eta: np.ndarray) -> np.ndarray:
        b = self.b
        match self.kind:
            case "logistic":
                return np.logaddexp(0, -b * eta)
            case "multinomial":
                return logsumexp(eta, axis=1) - eta[np.arange(len(b)), b]
            case "hinge":
                return np.maximum(1 - b * eta, 0)
            case "quantile":
                return (b - eta) * (QUANTILE - (b < eta))
            case "poisson":  # half the deviance
                return np.exp(eta) - b + xlogy(b, b) - b * eta
        return 0.5 * (eta - b) ** 2

    def _excess(self, model: Any) -> float:
        """How far the final fit's objective is above a tight fit's, at the chosen strength."""
        from sklearn.linear_model import Lasso, LogisticRegression

        if self.kind == "lasso-cv":
            final = replace(self, kind="lasso", l1=model.alpha_ * len(self.b))
            tight = Lasso(model.alpha_, precompute=True, tol=1e-8, max_iter=10**5)
        else:
            C = np.ravel(model.C_)[0]
            final = replace(self, kind="logistic", l2=1 / C)
            tight = LogisticRegression(C=C, solver="newton-cholesky", tol=1e-10)
        best = final.objective(linear(tight.fit(self.A, self.b)))
        return final.objective(linear(model)) / best - 1

    def _kernel_gap(self, model: Any) -> float:
        """The worst over the pairs of classes. It bounds the objective's excess."""
        dual = np.zeros((model.dual_coef_.shape[0], len(self.b)))
        dual[:, model.support_] = _dense(model.dual_coef_)
        if len(dual) == 1:
            return self.gap(dual[0])
        worst = 0.0
        for first, second in combinations(range(len(dual) + 1), 2):
            rows = np.flatnonzero(np.isin(self.b, (first, second)))
            signs = np.where(self.b[rows] == first, 1, -1)
            beta = dual[np.where(signs > 0, second - 1, first), rows]  # LIBSVM's layout
            fitted = gaps.rbf_product(self.A[rows], self.gamma, beta)
            worst = max(worst, gaps.svm(fitted, signs, beta, self.C))
        return worst

    def sample(self) -> "EverydayProblem":
        rng = np.random.default_rng(0)
        A = rng.standard_normal((90, 3 * GROUP_SIZE))
        b = np.exp(A[:, 0] if self.b.ndim == 1 else A[:, :2])
        if self.kind in CLASSIFIERS:
            b = np.resize(np.unique(self.b)[:3], len(A))
        A = sparse.csr_matrix(A) if sparse.issparse(self.A) else A
        return replace(self, A=A, b=b, l1=float(self.l1 > 0), l2=float(self.l2 > 0), C=1.0)
