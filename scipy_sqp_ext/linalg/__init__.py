"""All that the layers above do to a Jacobian or a Hessian, besides choosing its rows.

They use these functions and no others, so they need not know how a matrix is stored. Systems of
equations are QPs: see `qp.builtin`.
"""

from scipy_sqp_ext.linalg.matrices import (
    absolute_times,
    as_array,
    column_maxima,
    diagonal,
    entries,
    finite_rows,
    gram,
    is_sparse,
    row_maxima,
    row_norms,
    scaled,
    stacked,
    times,
    transposed_times,
    unit_rows,
)

__all__ = [
    "absolute_times",
    "as_array",
    "column_maxima",
    "diagonal",
    "entries",
    "finite_rows",
    "gram",
    "is_sparse",
    "row_maxima",
    "row_norms",
    "scaled",
    "stacked",
    "times",
    "transposed_times",
    "unit_rows",
]
