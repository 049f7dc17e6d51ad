"""The headline suite: problems without an intercept, raced to a duality gap."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bench import datasets
from bench.problem import Problem


@dataclass(frozen=True)
class Workload:
    kind: str
    about: str
    data: Callable[[int], datasets.Dataset]  # from the factor by which to shrink it
    strength: float  # C, or a share of the smallest l1 that gives zero
    target: float | None = None
    cap: float = 60.0  # seconds for one run of a peer
    l2: float = 0.0
    memory: int | None = None
    favourite: str = ""  # the peer to try first, until a race has ranked them

    @property
    def has_kernel(self) -> bool:
        return self.kind in ("svm", "svr")

    @property
    def title(self) -> str:
        return f"{self.kind}, {self.about}, {self.strength:g}"

    def problem(self, quick: bool = False) -> Problem:
        A, b = self.data(4 if quick else 1)
        if self.has_kernel:
            epsilon, gamma = 0.1 if self.kind == "svr" else None, 1 / (A.shape[1] * A.var())
            return Problem(self.kind, A, b, 0, 0, self.strength, gamma, epsilon, self.memory)
        b = b if self.kind == "logistic" else b - b.mean()
        top = float(np.abs(A.T @ b.astype(A.dtype)).max()) / (2 if self.kind == "logistic" else 1)
        share = (
            np.geomspace(1, self.strength, 100) if self.kind in ("path", "cv") else self.strength
        )
        return Problem(self.kind, A, b, top * share, self.l2, memory=self.memory)


def _rf(rows: int, columns: int) -> tuple[str, Callable[[int], datasets.Dataset]]:
    return f"rf {rows:,}×{columns:,}", lambda k: datasets.fourier(rows // k, columns // k)


def _images(rows: int) -> tuple[str, Callable[[int], datasets.Dataset]]:
    return f"pixels {rows:,}×784", lambda k: datasets.pixels(rows // k)


_RF = _rf(10_000, 8_000)
_TALL = "pixels 60,000×784", lambda k: datasets.centred(datasets.pixels(60_000 // k))
_WIDE = "arcene", lambda k: datasets.arcene()
_TEXT = "BASEHOCK", lambda k: datasets.basehock()
_LARGE_TEXT = "text-like 20,000×150,000", lambda k: datasets.text_like(20_000 // k, 150_000 // k)
_OTHER_SPLIT = (
    "other split 15,000×784",
    lambda k: datasets.pixels(15_000 // k, positive=(1, 2, 5, 6, 7)),
)
_LOW = "Gaussian 40,000×10", lambda k: datasets.low_dimensional(40_000 // k)

HEADLINE = {
    "rf-easy": Workload("lasso", *_RF, 0.05, 4),
    "rf-hard": Workload("lasso", *_RF, 0.01, 70, cap=75),
    "tall": Workload("lasso", *_TALL, 0.01, 2, cap=15),
    "wide-easy": Workload("lasso", *_WIDE, 0.05, 1.5),
    "wide-hard": Workload("lasso", *_WIDE, 0.005, 4),
    "text-easy": Workload("lasso", *_TEXT, 0.05, 1),
    "text-hard": Workload("lasso", *_TEXT, 0.005, 2),
    "text-large": Workload("lasso", *_LARGE_TEXT, 0.05, cap=20),
    "tiny": Workload("lasso", "Gaussian 100×20", lambda k: datasets.gaussian(100, 20), 0.05, 0.5),
    "ridge-like": Workload("elastic-net", *_rf(4_000, 16_000), 1e-4, 10, l2=0.1, cap=30),
    "logistic-rf": Workload("logistic", *_RF, 0.01, 20, cap=30),
    "logistic-tall": Workload("logistic", *_TALL, 0.01, 3, cap=15),
    "logistic-text": Workload("logistic", *_TEXT, 0.01, 1),
    "path-rf": Workload("path", *_RF, 0.01, 10, cap=45),
    "path-wide": Workload("path", *_WIDE, 0.01, 1, cap=15),
    "path-tall": Workload("path", *_TALL, 0.01, 1.5, cap=20),
    "cv-rf": Workload("cv", *_RF, 0.01, 10, cap=260),
    "svm-1": Workload("svm", *_images(15_000), 1, 2.5),
    "svm-10": Workload("svm", *_images(15_000), 10, 2.5),
    "svm-other-1": Workload("svm", *_OTHER_SPLIT, 1, 2.5),
    "svm-other-10": Workload("svm", *_OTHER_SPLIT, 10, 2.5),
    "svm-60k": Workload("svm", *_images(60_000), 1, 2, cap=200, memory=2**31),
    "svm-c0.01": Workload("svm", *_images(6_000), 0.01),
    "svm-c100": Workload("svm", *_images(6_000), 100),
    "svm-c1e5": Workload("svm", *_images(6_000), 1e5),
    "svm-low": Workload("svm", *_LOW, 1),
    "svm-low-c100": Workload("svm", *_LOW, 100),
    "svm-heart": Workload("svm", "heart_scale", lambda k: datasets.heart(), 1, 0.5),
    "svr": Workload("svr", *_images(6_000), 1),
}
