"""Recover a sparse signal of a million unknowns from an eighth of its cosine transform."""

import time

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator

import nysadmm


def subsampled_dct(size, measurements, rng):
    kept = np.sort(rng.choice(size, measurements, replace=False))

    def forward(x):
        return fft.dct(x, axis=0, norm="ortho")[kept]

    def backward(r):
        full = np.zeros((size, *r.shape[1:]))
        full[kept] = r
        return fft.idct(full, axis=0, norm="ortho")

    shape = (measurements, size)
    return LinearOperator(shape, forward, backward, matmat=forward, rmatmat=backward, dtype=float)


def problem(size):
    rng = np.random.default_rng(0)
    A = subsampled_dct(size, size // 8, rng)
    signal = rng.choice([0.0, 1, -1], size, p=[0.995, 0.0025, 0.0025])
    b = A @ signal + 1e-4 * rng.standard_normal(A.shape[0])
    return A, b, 0.01 * np.abs(A.T @ b).max(), signal


if __name__ == "__main__":
    A, b, l1, signal = problem(2**20)
    started = time.perf_counter()
    result = nysadmm.lasso(A, b, l1)
    print(f"{result} in {time.perf_counter() - started:.1f} s")
    print("wrong entries after rounding:", np.count_nonzero(np.round(result.x) != signal))
