from .circulant import CirculantMatrix
from .forms import DenseMatrix, DiagonalMatrix, SparseMatrix
from .matrix import Matrix
from .space import Space
from .space_matrices import ObservationMatrix, StateMatrix
from .structured import BlockMatrix, LowRankMatrix
from .vectors import ObservationVector, StateVector, Vector

__all__ = [
    "BlockMatrix",
    "CirculantMatrix",
    "DenseMatrix",
    "DiagonalMatrix",
    "LowRankMatrix",
    "Matrix",
    "ObservationMatrix",
    "ObservationVector",
    "Space",
    "SparseMatrix",
    "StateMatrix",
    "StateVector",
    "Vector",
]
