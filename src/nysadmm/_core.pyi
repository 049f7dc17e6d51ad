from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import DTypeLike

from nysadmm._typing import Array, Index, Vector

VECTOR_PATH: str
HAS_OPENMP: bool
C_API: object

class NotPositiveDefinite(ValueError): ...

def get_threads() -> int: ...
def choose_threads(count: int) -> int: ...
def cap_threads(most: int) -> None: ...
def bound_processors() -> int: ...
def note_fork() -> None: ...

class Matrix:
    rows: int
    columns: int
    work: float
    def matvec(self, x: Array) -> Array: ...
    def rmatvec(self, r: Array) -> Array: ...
    def squares(self, weights: Vector) -> Vector: ...

class Dense(Matrix):
    def __init__(
        self,
        array: Array,
        index: Index | None = None,
        center: Vector | None = None,
        scale: Vector | None = None,
        tile_bytes: int = ...,
    ) -> None: ...
    def add_gram(self, weights: Vector, strip: Array) -> None: ...

class Sparse(Matrix):
    def __init__(
        self, matrix: Any, center: Vector | None = None, scale: Vector | None = None
    ) -> None: ...

def copy_columns(array: Array, index: Index, out: Array) -> None: ...
def sparse_product(left: Sparse, weights: Vector, right: Sparse, out: Array) -> None: ...
def extend_gram(old: Array, kept: Index, strip: Array) -> Array: ...
def subtract_outer_sum(matrix: Array, left: Vector, right: Vector, factor: float) -> None: ...
def scale_both_sides(matrix: Array, left: Vector, right: Vector) -> None: ...

class Operator:
    size: int
    work: float
    epsilon: float
    def matvec(self, x: Array) -> Array: ...

class Symmetric(Operator):
    array: Array
    def __init__(self, array: Array) -> None: ...

class Normal(Operator):
    def __init__(
        self, matrix: Matrix, weights: Vector | None = None, constant: float = 0
    ) -> None: ...

class Square(Operator):
    def __init__(self, matrix: Matrix) -> None: ...

class Callback(Operator):
    def __init__(self, function: Callable[[Array], Any], size: int, work: float) -> None: ...

class Restricted(Operator):
    def __init__(self, whole: Operator, index: Index, balanced: bool) -> None: ...

class Cholesky(Operator):
    def __init__(self, H: Symmetric, index: Index, shift: Vector) -> None: ...

class NystromInverse(Operator):
    def __init__(self, basis: Array, eigenvalues: Vector, rho: float) -> None: ...

class Sketch:
    rank: int
    def __init__(self, H: Operator, seed: int) -> None: ...
    def grow(self, rank: int) -> tuple[Array, Vector]: ...

def pcg(
    H: Operator,
    shift: Vector,
    P_inverse: Operator | None,
    tolerance: float,
    max_iter: int,
    x: Vector,
    w: Vector,
) -> tuple[int, bool]: ...
def shrink(v: Vector, threshold: Vector, lower: Vector, upper: Vector) -> Vector: ...
def shrink_to_sum(
    v: Vector, threshold: Vector, lower: Vector, upper: Vector, target: float
) -> Vector: ...
def shrink_groups(
    v: Vector, group: Index, threshold: Vector, scale: Vector | None = None
) -> Vector: ...
def urgency(x: Vector, gradient: Vector, l1: Vector, lower: Vector, upper: Vector) -> Vector: ...
def face(
    x: Vector, heading: Vector, l1: Vector, lower: Vector, upper: Vector
) -> tuple[Index, Vector, Vector, Vector, int]: ...

class FaceDescent:
    def __init__(
        self, M: Operator, x: Vector, lower: Vector, upper: Vector, balanced: bool, max_stops: int
    ) -> None: ...
    def run(self, gradient: Vector) -> Vector: ...

class Sweeper:
    def __init__(
        self,
        weights: Vector,
        outputs: int,
        coupled: bool,
        formula: str | None = None,
        b: Vector | None = None,
        offset: Vector | None = None,
        parameter: float = 0,
    ) -> None: ...
    def add_up(
        self,
        start: Array,
        end: Array,
        of_start: float,
        of_end: float,
        shift: Vector,
        terms: Array | None = None,
        values: Vector | None = None,
    ) -> Vector: ...

def row_terms(
    formula: str, eta: Array, b: Vector, parameter: float = 0
) -> tuple[Vector, Array, Array]: ...
def pack_rows(
    array: Array, index: Index, center: Vector, scale: float, dtype: DTypeLike
) -> Array: ...
def roundings(d: int) -> int: ...
def kernel_block(kernel: Mapping[str, float], left: Array, right: Array, out: Array) -> None: ...
def kernel_product(
    kernel: Mapping[str, float], left: Array, right: Array, coefficients: Array
) -> Array: ...
def rbf_from_differences(left: Any, right: Any, gamma: float) -> Array: ...
def map_products(
    kernel: Mapping[str, float], products: Array, left_norms: Array, right_norms: Array
) -> None: ...
