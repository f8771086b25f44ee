"""Every form of matrix against its dense equivalent."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from dates.linalg import (
    BlockMatrix,
    DenseMatrix,
    DiagonalMatrix,
    LowRankMatrix,
    Matrix,
    ObservationMatrix,
    ObservationVector,
    Space,
    SparseMatrix,
    StateMatrix,
    StateVector,
)
from dates.linalg.circulant import CirculantMatrix
from dates.linalg.structured import ScaledMatrix, WeightedMatrix
from dates.utility.errors import ConfigError, DataError, NumericalError

FACTOR = np.random.default_rng(1).standard_normal((9, 6))
FULL = FACTOR.T @ FACTOR
THIN = FACTOR[:2]
VARIANCES = np.array([1.0, 2.0, 0.5, 3.0, 0.1, 4.0])
GAPPY = VARIANCES * [1, 0, 1, 1, 1, 1]
BANDED = 3 * np.eye(6) + np.eye(6, k=2) + np.eye(6, k=-2) + 0.5 * np.eye(6)[::-1]
RING = [3.0, 1.0, 0.2, 0.1, 0.2, 1.0]
ODD = [2.0, 0.5, 0.5]
TORUS = np.kron(scipy.linalg.circulant(RING), scipy.linalg.circulant(ODD))
CORNER = [0, 1, 3, 4, 6, 7, 9, 10]


class RootOnly(Matrix):
    """A plug-in that defines the abstract methods and nothing else."""

    size, rank = 6, 9

    def root(self, vectors):
        return vectors @ FACTOR

    def root_adjoint(self, vectors):
        return vectors @ FACTOR.T

    def diagonal(self):
        return np.diag(FULL)


DEFINITE = {
    "diagonal": (DiagonalMatrix(VARIANCES), np.diag(VARIANCES)),
    "dense": (DenseMatrix(FULL), FULL),
    "sparse": (SparseMatrix(sparse.csr_array(BANDED)), BANDED),
    "low rank": (LowRankMatrix(THIN, VARIANCES), THIN.T @ THIN + np.diag(VARIANCES)),
    "low rank, tall": (LowRankMatrix(FACTOR), FULL),
    "low rank, no rows": (LowRankMatrix(THIN[:0], VARIANCES), np.diag(VARIANCES)),
    "low rank, gap": (LowRankMatrix(THIN, GAPPY), THIN.T @ THIN + np.diag(GAPPY)),
    "block": (
        BlockMatrix([LowRankMatrix(FACTOR), sparse.csr_array(BANDED), [[2.0]]]),
        scipy.linalg.block_diag(FULL, BANDED, 2.0),
    ),
    "scaled": (ScaledMatrix(DenseMatrix(FULL), 0.3), 0.3 * FULL),
    "weighted": (WeightedMatrix(DenseMatrix(FULL), VARIANCES), FULL * np.outer(*[VARIANCES] * 2)),
    "ring": (CirculantMatrix(RING), scipy.linalg.circulant(RING)),
    "torus": (CirculantMatrix(np.outer(RING, ODD)), TORUS),
    "corner": (CirculantMatrix(np.outer(RING, ODD), (4, 2)), TORUS[np.ix_(CORNER, CORNER)]),
    "state": (StateMatrix(FULL), FULL),
    "observation": (ObservationMatrix(VARIANCES), np.diag(VARIANCES)),
    "plug-in": (RootOnly(), FULL),
}
SINGULAR = {
    "diagonal with a zero": (DiagonalMatrix(GAPPY), np.diag(GAPPY)),
    "dense of rank 2": (DenseMatrix(THIN.T @ THIN), THIN.T @ THIN),
    "low rank alone": (LowRankMatrix(THIN), THIN.T @ THIN),
    "zero": (LowRankMatrix(THIN[:0]), np.zeros((6, 6))),
    "constant ring": (CirculantMatrix(np.ones(6)), np.ones((6, 6))),
    "masked": (WeightedMatrix(DenseMatrix(FULL), GAPPY), FULL * np.outer(GAPPY, GAPPY)),
}
FORMS = DEFINITE | SINGULAR


def close(actual, expected):
    assert np.shape(actual) == np.shape(expected)
    assert_allclose(actual, expected, atol=1e-11)


@pytest.mark.parametrize("name", FORMS)
def test_products_equal_the_dense_ones(name, rng):
    matrix, dense = FORMS[name]
    root = matrix.root(np.eye(matrix.rank)).T
    close(root @ root.T, dense)
    close(matrix.to_dense(), dense)
    close(matrix.diagonal(), np.diag(dense))
    assert not matrix.is_diagonal or (dense == np.diag(np.diag(dense))).all()
    for leading in [(), (1,), (3,), (0,)]:
        vectors = rng.standard_normal((*leading, matrix.size))
        draws = rng.standard_normal((*leading, matrix.rank))
        vectors.flags.writeable = draws.flags.writeable = False
        close(matrix.apply(vectors), vectors @ dense)
        close(matrix.root(draws), draws @ root.T)
        close(matrix.root_adjoint(vectors), vectors @ root)
    close(pickle.loads(pickle.dumps(matrix)).to_dense(), dense)


@pytest.mark.parametrize("name", DEFINITE)
def test_inverses_equal_the_dense_ones(name, rng):
    matrix, dense = DEFINITE[name]
    vectors = rng.standard_normal((3, matrix.size))
    close(matrix.solve(vectors), np.linalg.solve(dense, vectors.T).T)
    close(matrix.solve(vectors[0]), np.linalg.solve(dense, vectors[0]))
    whitener = matrix.whiten(np.eye(matrix.size)).T
    close(whitener @ dense @ whitener.T, np.eye(matrix.size))
    assert matrix.log_determinant() == pytest.approx(np.linalg.slogdet(dense)[1])


@pytest.mark.parametrize("name", SINGULAR)
def test_a_singular_matrix_is_not_inverted(name):
    matrix = SINGULAR[name][0]
    for action in (matrix.solve, matrix.whiten, lambda _: matrix.log_determinant()):
        with pytest.raises(NumericalError, match="singular"):
            action(np.ones(6))


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("indices", [[], [2], [0, 3, 5], [5, 1, 2], [1, 1, 4]])
def test_subsets_in_any_order_and_with_repeats(name, indices):
    matrix, dense = FORMS[name]
    indices = np.array(indices, dtype=np.intp)
    close(matrix.submatrix(indices), dense[np.ix_(indices, indices)])
    close(matrix.subset(indices).to_dense(), dense[np.ix_(indices, indices)])


@given(st.integers(0, 10**6), st.integers(2, 12))
def test_a_matrix_one_short_of_full_rank_is_singular_in_any_units(seed, size):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.integers(-8, 8, size)
    for _ in range(8):
        factor = rng.standard_normal((size - 1, size)) * units
        with pytest.raises(NumericalError):
            DenseMatrix(factor.T @ factor).solve(np.ones(size))
    definite = factor.T @ factor + 1e-8 * np.diag((factor**2).sum(axis=0))
    assert np.isfinite(DenseMatrix(definite).log_determinant())


def test_a_variable_without_variance_gets_no_noise(rng):
    factor = THIN * [1, 1, 0, 1, 1, 1]
    assert not DenseMatrix(factor.T @ factor).root(rng.standard_normal((5, 6)))[:, 2].any()


def test_large_structured_matrices_form_nothing_dense(rng):
    size = 300_000
    matrix = LowRankMatrix(rng.standard_normal((2, size)) / 100, 2.0)
    vector = rng.standard_normal(size)
    assert_allclose(matrix.apply(matrix.solve(vector)), vector, atol=1e-10)
    with pytest.raises(ConfigError, match="memory"):
        matrix.to_dense()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: DiagonalMatrix([1, -1]), "negative"),
        (lambda: DiagonalMatrix([1, np.nan]), "finite"),
        (lambda: DenseMatrix([[1, 2, 3]]), "square"),
        (lambda: DenseMatrix([[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: DenseMatrix([[1, 2], [2, 1]]), "negative eigenvalue"),
        (lambda: DenseMatrix([[0, 1], [1, 1]]), "negative eigenvalue"),
        (lambda: SparseMatrix(sparse.csr_array([[1.0, 2], [2, 1]])), "definite"),
        (lambda: SparseMatrix(sparse.csr_array([[0.0, 1], [1, 0]])), "definite"),
        (lambda: SparseMatrix(sparse.csr_array([[1.0, 0.5], [0, 1]])), "symmetric"),
        (lambda: SparseMatrix(sparse.csr_array([[1.0, 0.5]])), "square"),
        (lambda: LowRankMatrix([1.0, 2.0]), "rank, size"),
        (lambda: LowRankMatrix(THIN, [1.0, 2.0]), "list of 6"),
        (lambda: BlockMatrix([]), "at least one"),
        (lambda: CirculantMatrix([1, 0.5, 0]), "symmetric"),
        (lambda: CirculantMatrix([1, 0.9, 0, 0.9]), "negative eigenvalue"),
        (lambda: CirculantMatrix(RING, (7,)), "does not fit"),
        (lambda: StateMatrix(FULL, Space.ring(5)), "does not fit"),
    ],
)
def test_bad_matrices_are_refused(make, message):
    with pytest.raises(ConfigError, match=message):
        make()


def test_a_matrix_with_a_space_returns_vectors_and_checks_sizes():
    space = Space.plain(3, fields=("a", "b"))
    matrix = StateMatrix(FULL, space)
    product = matrix.apply(np.ones(6))
    assert isinstance(product, StateVector)
    close(product["b"], FULL.sum(axis=0)[3:])
    close(matrix["b"].to_dense(), FULL[3:, 3:])
    assert isinstance(ObservationMatrix(2.0, space).solve(np.ones(6)), ObservationVector)
    with pytest.raises(DataError, match=r"\(6,\)"):
        matrix.apply(np.ones(1))
