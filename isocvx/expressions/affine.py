"""CVXPY's affine atoms as operations on coefficient matrices.

An expression with ``m`` entries, in row-major order, is a sparse matrix of ``m`` rows. Column 0
holds the constants, and each other column the coefficients of one unknown.
"""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from isocvx.expressions.internals import kind
from isocvx.expressions.trees import as_array, constant_of, numeric, tangent, unread, value_of
from isocvx.support.types import Expression, Floats, Ints

Matrix: TypeAlias = Any  # a scipy.sparse.csr_array

# Each entry of these is one entry of an argument, or zero.
REARRANGING = frozenset(
    {"index", "special_index", "reshape", "transpose", "Promote", "broadcast_to", "upper_tri"}
    | {"Hstack", "Vstack", "Concatenate", "diag_vec", "diag_mat"}
)
WRAPS = frozenset(
    f"{trait}_wrap"
    for trait in ("nonneg", "nonpos", "psd", "nsd", "symmetric", "hermitian", "skew_symmetric")
)
# The matrices of these get their constants by the same operations as CVXPY's values do.
ROUNDED_ALIKE = REARRANGING | WRAPS | {"AddExpression", "NegExpression", "multiply"}


def dense(value: Any) -> Floats:
    return np.asarray(as_array(value), dtype=float)


def constant(values: Any) -> Matrix:
    values = dense(values).ravel()
    rows = np.arange(values.size + 1)
    return sparse.csr_array((values, np.zeros(values.size, int), rows), shape=(values.size, 1))


def unknowns(columns: Ints) -> Matrix:
    """One row for each of these columns."""
    shape = columns.size, int(columns.max(initial=0)) + 1
    return sparse.csr_array((np.ones(columns.size), columns, np.arange(columns.size + 1)), shape)


def widened(matrix: Matrix, width: int) -> Matrix:
    if matrix.shape[1] == width:
        return matrix
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], width))


def constants(matrix: Matrix) -> Floats:
    """Of its rows."""
    return matrix @ np.eye(1, matrix.shape[1])[0]


def _alike(matrices: tuple[Matrix, ...]) -> list[Matrix]:
    width = max(matrix.shape[1] for matrix in matrices)
    return [widened(matrix, width) for matrix in matrices]


def plus(*matrices: Matrix) -> Matrix:
    first, *others = _alike(matrices)
    return sum(others, first)


def minus(first: Matrix, second: Matrix) -> Matrix:
    return plus(first, -second)


def stacked(*matrices: Matrix) -> Matrix:
    return matrices[0] if len(matrices) == 1 else sparse.vstack(_alike(matrices), format="csr")


def times(factors: Any, matrix: Matrix) -> Matrix:
    """Each row times its factor. It gets indices of its own, since SciPy sorts them in place."""
    each = np.repeat(np.broadcast_to(factors, matrix.shape[0]), np.diff(matrix.indptr))
    places = matrix.indices.copy(), matrix.indptr.copy()
    return sparse.csr_array((each * matrix.data, *places), matrix.shape)


def entries(matrix: Matrix) -> tuple[Ints, Ints, Floats]:
    """The row, the column and the value of each."""
    return (
        np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)),
        matrix.indices,
        matrix.data,
    )


def spread(matrix: Matrix, shape: tuple[int, ...], target: tuple[int, ...]) -> Matrix:
    """Broadcast from one shape to another."""
    if matrix.shape[0] == np.prod(target, dtype=int):
        return matrix
    return matrix[np.broadcast_to(np.arange(matrix.shape[0]).reshape(shape), target).ravel()]


def groups_of(atom: Any) -> Ints:
    """For an atom that reduces along an axis: the result that each entry of its argument enters."""
    shape, axis = atom.args[0].shape, getattr(atom, "axis", None)
    kept = np.sum(np.zeros(shape), axis=axis, keepdims=True).shape
    return np.broadcast_to(np.arange(atom.size).reshape(kept), shape).ravel()


def totals(matrix: Matrix, groups: Ints) -> Matrix:
    """The sum of the rows of each group."""
    return (unknowns(groups).T.tocsr() @ matrix).sorted_indices()


def _product(atom: Any, varying: Matrix) -> Matrix:
    left, right = atom.args
    is_left = left.is_constant()
    factor, other = (value_of(left), right) if is_left else (value_of(right).T, left)
    factor = sparse.csr_array(factor.reshape(1, -1) if np.ndim(factor) < 2 else factor)
    copies = other.size // factor.shape[1]
    if copies > 1:
        pair = (factor, sparse.eye_array(copies))
        factor = sparse.kron(*(pair if is_left else pair[::-1]), format="csr")
    return (factor @ varying).sorted_indices()


def _batched_product(atom: Any, varying: Matrix) -> Matrix:
    """Entry ``[..., i, j]`` is the sum over ``k`` of ``left[..., i, k] * right[..., k, j]``."""
    left, right = (np.arange(arg.size).reshape(arg.shape) for arg in atom.args)
    left, right = np.atleast_2d(left), right if right.ndim > 1 else right[:, None]
    cells = np.broadcast_arrays(left[..., None, :], right.swapaxes(-1, -2)[..., None, :, :])
    side = int(not atom.args[0].is_constant())
    factors = dense(value_of(atom.args[side])).ravel()[cells[side].ravel()]
    starts = np.arange(0, factors.size + 1, left.shape[-1])
    shape = atom.size, varying.shape[0]
    matrix = sparse.csr_array((factors, cells[1 - side].flatten(), starts), shape)
    return (matrix @ varying).sorted_indices()


def _by_grad(atom: Any, read: Any) -> Matrix:
    zeros = [value_of(arg) if arg.is_constant() else np.zeros(arg.shape) for arg in atom.args]
    try:
        value, gradients = tangent(atom, zeros)
    except Exception as error:
        raise unread(atom, "CVXPY has no coefficients for it") from error

    def by_row(shape: tuple[int, ...]) -> Ints:
        return np.arange(np.prod(shape, dtype=int)).reshape(shape, order="F").ravel()

    parts, varying = [constant(value)], (arg for arg in atom.args if not arg.is_constant())
    for arg, found in zip(varying, gradients, strict=True):
        gradient = sparse.csr_array(np.atleast_2d(found) if np.isscalar(found) else found)
        parts.append(gradient[by_row(arg.shape)].T.tocsr()[by_row(atom.shape)] @ read(arg))
    return plus(*parts)


def apply(atom: Expression, read: Any) -> Matrix:
    """The matrix of an affine atom. ``read(argument)`` gives that of an argument.

    Its constants are CVXPY's value of the atom where the unknowns are zero. So the two sides of
    ``sum(w + d) <= sum(w)`` round alike, and leave no constant that the user did not write.
    """
    found: dict[int, Matrix] = {}

    def recorded(arg: Expression) -> Matrix:
        found[id(arg)] = read(arg)
        return found[id(arg)]

    matrix = _coefficients(atom, recorded)
    if kind(atom) in ROUNDED_ALIKE or not any((m.indices == 0).any() for m in found.values()):
        return matrix
    at_zero = [
        value_of(arg) if arg.is_constant() else found[id(arg)][:, :1].toarray().reshape(arg.shape)
        for arg in atom.args
    ]
    entries = matrix.data * (matrix.indices > 0), matrix.indices, matrix.indptr
    return plus(sparse.csr_array(entries, matrix.shape), constant(numeric(atom, at_zero)))


def _coefficients(atom: Expression, read: Any) -> Matrix:
    name, args = kind(atom), atom.args

    def full(arg: Expression) -> Matrix:
        return spread(read(arg), arg.shape, atom.shape)

    def factors(arg: Expression) -> Floats:
        return np.broadcast_to(constant_of(arg), atom.shape).ravel()

    if name == "AddExpression":
        return plus(*map(full, args))
    if name == "NegExpression":
        return -read(args[0])
    if name in WRAPS or name in ("real", "conj", "Power"):  # p = 1
        return read(args[0])
    if name == "multiply":
        factor, other = args if args[0].is_constant() else args[::-1]
        return times(factors(factor), full(other))
    if name == "DivExpression":
        return times(1 / factors(args[1]), full(args[0]))
    if name == "Sum":
        return totals(read(args[0]), groups_of(atom))
    if name == "imag":
        return constant(np.zeros(atom.size))
    if name == "MulExpression" and all(arg.ndim for arg in args):
        product = _product if all(arg.ndim <= 2 for arg in args) else _batched_product
        return product(atom, read(args[1] if args[0].is_constant() else args[0]))
    if name not in REARRANGING:
        return _by_grad(atom, read)
    ends = np.cumsum([1, *(arg.size for arg in args)])
    labels = [
        np.arange(a, b, 1.0).reshape(arg.shape)
        for a, b, arg in zip(ends, ends[1:], args, strict=False)
    ]
    picked = dense(numeric(atom, labels)).astype(np.int64).ravel()
    if picked.all():
        return stacked(*map(read, args))[picked - 1]
    return stacked(constant(0.0), *map(read, args))[picked]
