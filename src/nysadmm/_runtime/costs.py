"""The cost model. Its unit, work, is the time that one matrix entry takes to stream by.

Only ratios matter, and they are alike on current processors. No choice depends on the clock,
so the same input gives the same bits.
"""

CALL = 1e5  # the interpreter's share of one iteration
MULTIPLY_ADD = 1 / 16  # inside level-3 BLAS
BLOCK_SHARE = 1 / 8  # of a product with one vector, for each vector of a block
OUTPUTS_PER_PASS = 4  # the arithmetic of as many takes as long as reading the data


def factorization(size: int) -> float:
    return size**3 * MULTIPLY_ADD / 6 + 2 * size**2


def sketch(size: int, rank: int, product: float) -> float:
    """The block product, at `product` a vector; the tall algebra; and the small eigenproblem."""
    return rank * (product + 8 * size * rank * MULTIPLY_ADD) + 30 * size * rank + rank**3
