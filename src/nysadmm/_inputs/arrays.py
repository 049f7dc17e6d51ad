"""Numbers, vectors and labels."""

import math
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from nysadmm._typing import Array, Vector


def as_array(name: str, value: Any) -> Array:
    """An array of any dtype, with nothing masked."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} contains masked values")
    if sparse.issparse(value):
        value = value.toarray()
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array: {error}") from None


def _is_missing(item: Any) -> bool:
    # pandas.NA is not equal to itself either, but refuses to say so.
    return item is None or type(item).__name__ == "NAType" or bool(item != item)


def as_real(name: str, value: Any) -> Array:
    """An array of booleans, integers or floats. Other arrays of real numbers become float64."""
    array = as_array(name, value)
    if array.dtype == object:
        for kind in set(map(type, array.flat)):
            if issubclass(kind, str | bytes):
                raise ValueError(f"{name} must be numeric, but contains text")
            if issubclass(kind, complex | np.complexfloating):
                raise ValueError(f"{name} must be real, but contains complex numbers")
            if kind.__name__ in ("NoneType", "NAType", "NaTType"):
                raise ValueError(f"{name} contains missing values")
        try:
            return array.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise TypeError(f"{name} must be numeric: {error}") from None
    check_real_dtype(name, array.dtype)
    return array


def check_real_dtype(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind == "c":
        raise ValueError(f"{name} must be real, but contains complex numbers")
    if dtype.kind in "SUT":
        raise ValueError(f"{name} must be numeric, but contains text")
    if dtype.kind not in "biuf":
        raise ValueError(f"{name} must be numeric, got dtype {dtype}")


def one_dimensional(name: str, array: Array, length: int | None) -> Array:
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1 or (length is not None and len(array) != length):
        wanted = "be a vector" if length is None else f"have shape ({length},)"
        raise ValueError(f"{name} must {wanted}, got shape {array.shape}")
    if len(array) == 0:
        raise ValueError(f"{name} is empty")
    return array


def check_finite(name: str, array: Array) -> None:
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains {'NaN' if np.isnan(array).any() else 'infinity'}")


def as_vector(name: str, value: Any, length: int | None = None) -> Vector:
    """A finite float64 vector of our own."""
    vector = np.array(one_dimensional(name, as_real(name, value), length), np.float64)
    check_finite(name, vector)
    return vector


def as_weights(sample_weight: Any, rows: int) -> Vector:
    if sample_weight is None:
        return np.ones(rows)
    given = as_array("sample_weight", sample_weight)
    weights = as_vector("sample_weight", given if given.ndim else np.full(rows, given), rows)
    check_some_weight(not_negative("sample_weight contains negative values", weights).max())
    return weights


def not_negative(complaint: str, vector: Vector) -> Vector:
    if vector.min() < 0:
        raise ValueError(complaint)
    return vector


def positive(complaint: str, vector: Vector) -> Vector:
    if vector.min() <= 0:
        raise ValueError(complaint)
    return vector


def check_some_weight(total: float) -> None:
    if total == 0:
        raise ValueError("sample_weight is zero for all rows: some weight must be positive")


def as_number(name: str, value: Any, *, above: float | None = None, least: float = 0) -> float:
    """A finite number that is greater than `above` or, without that, at least `least`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, got {number}")
    if above is not None and number <= above:
        raise ValueError(f"{name} must be greater than {above:g}, got {number:g}")
    if above is None and number < least:
        raise ValueError(f"{name} must be at least {least:g}, got {number:g}")
    return number


def as_flag(name: str, value: Any) -> bool:
    if not isinstance(value, int | np.integer | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def as_count(name: str, value: Any, least: int = 1) -> int:
    if not isinstance(value, int | np.integer) or isinstance(value, bool) or value < least:
        raise ValueError(f"{name} must be an integer >= {least}, got {value!r}")
    return int(value)


def as_per_column(name: str, value: Any, *, signed: bool = False, finite: bool = False) -> Array:
    """A number or a vector, without NaN. `spread` checks its length once that is known."""
    plain = isinstance(value, float) and (value >= 0 or (signed and value < 0))
    if plain and (math.isfinite(value) or not finite):
        return np.array(value)
    array = np.array(as_real(name, value), np.float64)
    if array.ndim > 1:
        raise ValueError(f"{name} must be a number or a vector, got shape {array.shape}")
    if finite or np.isnan(array).any():
        check_finite(name, array)
    if not signed and (array < 0).any():
        raise ValueError(f"{name} must not be negative, got {array.min():g}")
    return array


def spread(name: str, values: Array, count: int, unit: str = "column of A") -> Vector:
    return np.full(count, fitting(name, values, count, unit), np.float64)


def fitting(name: str, values: Array, count: int, unit: str = "column of A") -> Array:
    if values.ndim == 1 and len(values) != count:
        raise ValueError(
            f"{name} must be a number or have one value for each {unit} ({count}), "
            f"got {len(values)}"
        )
    return values


def as_labels(name: str, value: Any) -> tuple[Array, Array]:
    """The sorted classes, and each row's place among them."""
    classes, codes = sorted_labels(name, one_dimensional(name, as_array(name, value), None))
    if len(classes) < 2:
        raise ValueError(f"{name} holds only one class, but at least two are needed")
    return classes, codes


def sorted_labels(name: str, labels: Array) -> tuple[Array, Array]:
    if labels.dtype.kind == "c":
        check_real_dtype(name, labels.dtype)
    elif labels.dtype.kind == "f":
        check_finite(name, labels)
    elif labels.dtype == object and any(map(_is_missing, labels)):
        raise ValueError(f"{name} contains missing values")
    try:
        return np.unique(labels, return_inverse=True)
    except TypeError as error:
        raise TypeError(f"{name} holds labels that cannot be sorted: {error}") from None


def as_signs(name: str, value: Any) -> tuple[Array, Vector]:
    """The two classes, and +1 for rows of the one that sorts last, else -1."""
    classes, codes = as_labels(name, value)
    return classes, signs_of(name, classes, codes)


def signs_of(name: str, classes: Array, codes: Any) -> Any:
    if len(classes) > 2:
        raise ValueError(f"{name} must hold two classes, got {len(classes)}")
    return 2.0 * codes - 1


def check_classes_have_weight(codes: Array, weights: Vector) -> None:
    check_every_class(np.ptp(codes[weights > 0]) > 0)


def check_every_class(has_weight: Any) -> None:
    if not np.all(has_weight):
        raise ValueError("sample_weight is zero for all the rows of one class")


def require_methods(name: str, thing: Any, *methods: str) -> None:
    for method in methods:
        if not callable(getattr(thing, method, None)):
            raise TypeError(f"{name} must have a method `{method}`, got {thing!r}")
