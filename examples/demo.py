"""Tell odd handwritten digits from even ones with a lasso, a logistic model and an SVM."""

import time

import numpy as np
from sklearn.datasets import load_digits

import nysadmm

FEATURES, TRAINING_ROWS = 4000, 1400

rng = np.random.default_rng(0)
pixels, digit = load_digits(return_X_y=True)
order = rng.permutation(len(digit))
train, test = order[:TRAINING_ROWS], order[TRAINING_ROWS:]
y = np.where(digit % 2, 1.0, -1.0)

# Random Fourier features: dense, wide and ill-conditioned.
W = rng.normal(0, (2 / (64 * pixels.var())) ** 0.5, (64, FEATURES))
features = (2 / FEATURES) ** 0.5 * np.cos(pixels @ W + rng.uniform(0, 2 * np.pi, FEATURES))
A, b = features[train], y[train]
l1 = 0.01 * np.abs(A.T @ (b - b.mean())).max()


def report(name, fit, score):
    started = time.perf_counter()
    result = fit()
    seconds = time.perf_counter() - started
    accuracy = np.mean(np.sign(score(result)) == y[test])
    nonzero = f"{np.count_nonzero(result.x)} of {result.x.size}"
    print(f"{name:<10}{seconds:>8.3f} s{result.gap:>10.1e}{nonzero:>15}{accuracy:>12.1%}")


def linear_score(result):
    return features[test] @ result.x + result.intercept


print(f"{'model':<10}{'time':>10}{'gap':>10}{'nonzero':>15}{'held out':>12}")
report("lasso", lambda: nysadmm.lasso(A, b, l1, fit_intercept=True), linear_score)
report("logistic", lambda: nysadmm.logistic(A, b, l1 / 2, fit_intercept=True), linear_score)
report(
    "svm", lambda: nysadmm.svm(pixels[train], b, 10), lambda r: r.decision_function(pixels[test])
)
