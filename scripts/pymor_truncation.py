"""pyMOR's balanced truncation with low-rank ADI, from MAT-file to MAT-file."""

import argparse
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.reductors.bt import BTReductor
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.default import MatrixEquationSolvers


def truncate(file: Path, order: int, shifts: str, our_solver: bool) -> LTIModel:
    matrices = scipy.io.loadmat(file, variable_names=list("ABCE"))
    A = sp.csc_matrix(matrices["A"], dtype=float)
    E = sp.csc_matrix(matrices.get("E", sp.identity(A.shape[0])), dtype=float)
    B, C = (
        np.asarray(M.toarray() if sp.issparse(M) else M, float) for M in map(matrices.get, "BC")
    )
    with ExitStack() as stack:
        solver = None
        if our_solver:
            from pymor_solver import DirectSolver  # the plain peer needs neither PETSc nor us

            solver = stack.enter_context(closing(DirectSolver(A, E)))
        adi = ADILyapunovSolver(adi_shifts=f"{shifts}_shifts", shifted_system_solver=solver)
        model = LTIModel(
            # Wachspress's shifts come from solves with A and E themselves.
            A=NumpyMatrixOperator(A, solver=solver),
            E=NumpyMatrixOperator(E, solver=solver),
            B=NumpyMatrixOperator(B),
            C=NumpyMatrixOperator(C),
            matrix_equation_solvers=MatrixEquationSolvers(lyapunov_lr=adi),
        )
        return BTReductor(model).reduce(order, projection="sr")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, help="a real, stable model without feedthrough")
    parser.add_argument("order", type=int)
    parser.add_argument("shifts", choices=["wachspress", "projection"])
    parser.add_argument("output", type=Path)
    parser.add_argument("--our-solver", action="store_true", help="factor as lrtan_sparse does")
    options = parser.parse_args()
    set_log_levels({"pymor": "WARNING"})
    reduced = truncate(options.model, options.order, options.shifts, options.our_solver)
    matrices = zip("ABCDE", reduced.to_abcde_matrices(), strict=True)
    scipy.io.savemat(options.output, {name: M for name, M in matrices if M is not None})


if __name__ == "__main__":
    main()
