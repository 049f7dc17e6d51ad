"""When a solve ends."""

import math

import numpy as np

from nysadmm._engine.admm import Admm
from nysadmm._engine.model import norm
from nysadmm._engine.problem import Certificate, Problem


def paper_rule(
    name: str, problem: Problem, now: Certificate, before: Certificate | None, admm: Admm | None
) -> float:
    """The quantity that one of the paper's stopping rules compares with `tol`."""
    if name == "change":
        if before is None or not before.x.any():
            return math.inf
        return float(np.abs(now.x - before.x).max() / np.abs(before.x).max())
    if name == "residuals" and admm is not None:
        return max(
            admm.primal_residual / (1 + max(norm(admm.x), norm(admm.z))),
            admm.dual_residual / (1 + admm.rho * norm(admm.u)),
        )
    violation, misfit = problem.kkt()
    if name == "residuals":
        # Between working sets x equals z, and the dual residual is the violation itself.
        return violation / (1 + misfit)
    return violation / (1 + norm(now.x) + misfit)


class Record:
    """The best certificate so far, and how long there has been no progress."""

    def __init__(self) -> None:
        self.best: Certificate | None = None
        self.idle = 0
        self.hopeless = 0  # idle rounds in which the strain has not fallen either
        self._least_error = self._least_merit = self._least_strain = math.inf

    def add(self, certificate: Certificate) -> None:
        merit, error = certificate.merit, certificate.error
        noise = 1e-14 * abs(merit)
        worthwhile = max(noise, 1e-6 * min(error, 1) * abs(merit))
        if error < 0.9 * self._least_error or merit < self._least_merit - worthwhile:
            self.idle, self.hopeless, self._least_strain = 0, 0, math.inf
            self._least_error = min(error, self._least_error)
            self._least_merit = min(merit, self._least_merit)
        else:
            self.idle += 1
            self._add_strain(certificate.strain())
        best = self.best
        if (
            best is None
            or merit < best.merit - noise
            or (merit <= best.merit + noise and error <= best.error)
        ):
            self.best = certificate

    def _add_strain(self, strain: float) -> None:
        """A huge entry's row goes down the loss's tail by a fixed step each round. Nothing shows
        that but its gradient, and there is no certificate until it has arrived.
        """
        falling = strain < self._least_strain / 2 < math.inf
        self.hopeless = 1 if falling else self.hopeless + 1
        self._least_strain = min(strain, self._least_strain)
