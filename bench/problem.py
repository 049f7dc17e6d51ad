"""What a solver is given, and how its answer is scored."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bench import gaps

GAP = 1e-4


@dataclass(frozen=True)
class Problem:
    kind: str  # lasso, elastic-net, logistic, path, cv, svm or svr
    A: Any
    b: np.ndarray
    l1: Any = 0.0  # a grid for path and cv
    l2: float = 0.0
    C: float = 1.0
    gamma: float = 1.0
    epsilon: float | None = None
    memory: int | None = None

    intercept: ClassVar[bool] = False

    @property
    def by_objective(self) -> bool:
        """Whether a score is an objective, to be compared with the best known, or an error."""
        return False

    @property
    def peers_at_defaults(self) -> bool:
        return False

    def score(self, answer: Any) -> float:
        return self.gap(answer)

    def gap(self, answer: Any) -> float:
        """`answer` holds coefficients, signed dual variables, or for cv the pair (x, l1)."""
        A, b = self.A, self.b
        if self.kind == "cv":
            return gaps.least_squares(A, b, *answer)
        if self.kind == "logistic":
            return gaps.logistic(A, b, answer, self.l1)
        if self.kind in ("svm", "svr"):
            return gaps.svm(
                gaps.rbf_product(A, self.gamma, answer), b, answer, self.C, self.epsilon
            )
        return gaps.least_squares(A, b, answer, self.l1, self.l2)

    def sample(self) -> "Problem":
        """A small one of the same kind, for warming up."""
        rows = np.linspace(0, len(self.b) - 1, 90).astype(int)
        A, b = self.A[:, :40][rows].copy(), self.b[rows]
        l1 = 0.2 * np.abs(A.T @ b).max() * self.l1 / (np.max(self.l1) or 1)
        return replace(self, A=A, b=b, l1=np.maximum(l1, np.max(l1) / 2), C=1.0)
