"""The data, made once and then kept in the cache. Nothing here imports nysadmm."""

import gzip
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

CACHE = Path(__file__).parent / ".cache"
FASHION = "/usr/share/datasets/fashion-mnist"  # where Debian's dataset-fashion-mnist puts it
POSITIVE_CLASSES = (0, 2, 3, 7, 8)

Dataset = tuple[Any, np.ndarray]


class MissingData(Exception):
    pass


def find(name: str, *folders: str) -> Path:
    for folder in (os.environ.get("BENCH_DATA", ""), *folders):
        if folder and (Path(folder) / name).exists():
            return Path(folder) / name
    raise MissingData(f"{name} was not found: pass its folder with --data")


def _idx(name: str, header: int) -> np.ndarray:
    with gzip.open(find(name, FASHION)) as file:
        return np.frombuffer(file.read(), np.uint8, offset=header)


def fashion(part: str = "train") -> Dataset:
    """Fashion-MNIST (Xiao, Rasul and Vollgraf, 2017), as bytes and ten classes."""
    images = _idx(f"{part}-images-idx3-ubyte.gz", 16).reshape(-1, 784)
    return images, _idx(f"{part}-labels-idx1-ubyte.gz", 8)


def pixels(rows: int, part: str = "train", positive: tuple[int, ...] = POSITIVE_CLASSES) -> Dataset:
    """The first images, as two classes."""
    images, classes = fashion(part)
    return images[:rows] / 255, np.where(np.isin(classes[:rows], positive), 1.0, -1.0)


def fourier_blocks(images: np.ndarray, columns: int, dtype: type) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(0)
    W = rng.normal(0, (2 / (784 * images.var())) ** 0.5, (784, columns)).astype(dtype)
    phase = rng.uniform(0, 2 * np.pi, columns).astype(dtype)
    for first in range(0, len(images), 1000):
        yield (2 / columns) ** 0.5 * np.cos(images[first : first + 1000].astype(dtype) @ W + phase)


def fourier(rows: int, columns: int, dtype: type = np.float64) -> Dataset:
    """Centred random Fourier features of the images."""
    images, labels = pixels(rows)
    path = CACHE / f"rf-{rows}-{columns}-{np.dtype(dtype)}.npy"
    if path.exists():
        return np.load(path), labels
    features, first = np.empty((rows, columns), dtype), 0
    for block in fourier_blocks(images, columns, dtype):
        features[first : first + len(block)] = block
        first += len(block)
    features -= features.mean(axis=0, dtype=np.float64).astype(dtype)
    if features.nbytes < 2**31:
        CACHE.mkdir(exist_ok=True)
        np.save(path, features)
    return features, labels


def centred(dataset: Dataset) -> Dataset:
    A, labels = dataset
    return np.ascontiguousarray(A - A.mean(axis=0)), labels


def _matlab(name: str) -> Dataset:
    content = io.loadmat(find(name))
    classes = content["Y"].ravel()
    return content["X"].astype(np.float64), np.where(classes == classes.max(), 1.0, -1.0)


def arcene() -> Dataset:
    return centred(_matlab("arcene.mat"))


def basehock() -> Dataset:
    counts, labels = _matlab("BASEHOCK.mat")
    return sparse.csc_matrix(counts), labels


def heart() -> Dataset:
    from sklearn.datasets import load_svmlight_file

    A, labels = load_svmlight_file(str(find("heart_scale")))
    return A.toarray(), labels


def text_like(rows: int, columns: int, density: float = 0.005) -> Dataset:
    """Synthetic tf-idf rows of unit length, with Zipf word frequencies and a sparse true model."""
    rng = np.random.default_rng(0)
    path = CACHE / f"text-{rows}-{columns}.npz"
    if not path.exists():
        share = 1 / (np.arange(columns) + 50.0)
        share = np.minimum(share * density * columns / share.sum(), 1)
        documents = [rng.choice(rows, count, replace=False) for count in rng.binomial(rows, share)]
        counts = np.array([len(found) for found in documents])
        values = np.log1p(rng.geometric(0.6, counts.sum())) * np.repeat(1 - np.log(share), counts)
        parts = values, np.concatenate(documents), np.concatenate([[0], np.cumsum(counts)])
        A = sparse.csc_matrix(parts, (rows, columns))
        A = sparse.csc_matrix(sparse.diags(1 / sparse.linalg.norm(A, axis=1)) @ A)
        A.sort_indices()
        CACHE.mkdir(exist_ok=True)
        sparse.save_npz(path, A, compressed=False)
    A, rng = sparse.load_npz(path), np.random.default_rng(1)
    signal = A @ (rng.standard_normal(columns) * (rng.random(columns) < 0.01))
    return A, signal + 0.5 * signal.std() * rng.standard_normal(rows)


def low_dimensional(rows: int) -> Dataset:
    """Ten Gaussian columns, with noisy labels from a curved boundary."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, 10))
    score = A[:, 0] + A[:, 1] * A[:, 2] + np.sin(2 * A[:, 3]) + 0.3 * rng.standard_normal(rows)
    return A, np.where(score > 0, 1.0, -1.0)


def gaussian(rows: int, columns: int) -> Dataset:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, columns))
    return centred((A, A[:, :5].sum(axis=1) + rng.standard_normal(rows)))
