"""Its problems, scored in plain NumPy."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bench.everyday.problem import GROUP_SIZE, EverydayProblem, Linear

POWER = 1.5  # Tweedie's
SIMPLEX = 100.0  # Σx. Random features are small, and a sum of 1 would leave a single one
VIOLATION = 1e-6  # of ‖x‖₁


@dataclass(frozen=True)
class FurtherProblem(EverydayProblem):
    """A path falls from `top` to `l1`. Its answer has a column for each point, and its score is
    the sum of their objectives. For Cox, b holds the times, which are not tied, and the events.
    """

    top: float = 0.0
    points: int = 100

    @property
    def l1s(self) -> np.ndarray:
        return np.geomspace(self.top, self.l1, self.points)

    @property
    def differences(self) -> sparse.csr_matrix:
        unit = sparse.identity(self.A.shape[1], format="csr")
        return unit[1:] - unit[:-1]

    def objective(self, answer: Linear) -> float:
        x = answer.x
        if self.top and x.shape[1] < self.points:
            return np.inf
        if self._violation(x) > VIOLATION * np.abs(x).sum():
            return np.inf
        penalty = self._sizes(x).sum(axis=0) * (self.l1s if self.top else self.l1)
        return float(self._losses(self.A @ x + answer.intercept).sum() + penalty.sum())

    def _violation(self, x: np.ndarray) -> float:
        if self.kind == "simplex":
            return max(abs(x.sum() - SIMPLEX), -x.min())
        return abs(x.sum()) if self.kind == "sum-zero" else 0.0

    def _sizes(self, x: np.ndarray) -> np.ndarray:
        match self.kind:
            case "fused":
                return np.abs(np.diff(x))
            case "tasks":
                return np.linalg.norm(x, axis=1)
            case "group-path":
                return np.linalg.norm(x.reshape(-1, GROUP_SIZE, self.points), axis=1)
        return np.abs(x)

    def _losses(self, eta: np.ndarray) -> np.ndarray:
        b = self.b
        match self.kind:
            case "tweedie":  # half the deviance
                one, two = 1 - POWER, 2 - POWER
                return b**two / (one * two) - b * np.exp(one * eta) / one + np.exp(two * eta) / two
            case "cox-path":
                latest_first = np.argsort(-b[:, 0])
                eta = eta[latest_first]
                return (np.logaddexp.accumulate(eta) - eta) * b[latest_first, 1:]
            case "group-path":
                return 0.5 * (eta - b[:, None]) ** 2
        return super()._losses(eta)

    def sample(self) -> "FurtherProblem":
        small = replace(super().sample(), top=3.0 * bool(self.top), points=3)
        if self.kind == "cox-path":
            small.b[:, 1] = small.b[:, 1] > 0.5
        return small
