"""What the outer loop asks of a problem."""

from dataclasses import dataclass
from typing import Protocol

from nysadmm._engine.model import Model
from nysadmm._typing import Array, Vector


@dataclass(frozen=True)
class Certificate:
    """How far a point is from optimal, on the whole problem."""

    x: Vector
    objective: float
    merit: float  # what the engine minimises: the objective, or minus the dual of an SVM
    gap: float | None
    error: float  # what `tol` bounds: the gap, or else a scale-free residual
    confirmed: bool = True  # false for a cheap estimate, which proves nothing
    no_optimum: bool = False


class Problem(Protocol):
    """A problem with a current point."""

    @property
    def passes(self) -> int:
        """Passes over the data so far."""

    def certify(self, confirm: bool) -> Certificate:
        """Judge the current point. Unless `confirm` is set, an estimate will do."""

    def model(self, renewing: bool) -> Model:
        """Choose a working set, and model the problem on it.

        A `renewing` model serves for the whole solve: it linearises again at each x-step.
        """

    def advance(self, z: Vector, search: bool) -> None:
        """Move to a point of the latest model or, with `search`, as far towards it as helps."""

    def restore(self, x: Vector) -> None:
        """Go back to the point of an earlier certificate."""

    def sharpen(self) -> None:
        """Give up whatever shortcuts make the models inexact."""

    def kkt(self) -> tuple[float, float]:
        """‖x - prox(x - gradient)‖, and the norm of the loss's gradient in its own argument."""

    def solution(self) -> tuple[Array, float | Vector]:
        """The current point as the user sees it: x and the intercept."""
