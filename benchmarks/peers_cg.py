"""Preconditioned CG, one electrode at a time. benchmarks/peers.py runs this in the solvers' environment.

It reads a matrix and loads from the folder given, and writes its solutions and CPU seconds there.
"""

import importlib
import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyamg
from common import timed
from scipy import sparse

Solve = Callable[[np.ndarray], np.ndarray]

# Jacobi, and GAMG with its default threshold or with SOR as its smoother, are slower than the best of these.
PETSC_OPTIONS = {
    "PETSc GAMG": {"pc_type": "gamg", "pc_gamg_threshold": 0.02},
    "PETSc incomplete Cholesky": {"pc_type": "icc"},
}


def petsc(options: dict, matrix: sparse.csr_matrix, tolerance: float) -> Solve:
    from petsc4py import PETSc

    operator = PETSc.Mat().createAIJ(matrix.shape, csr=(matrix.indptr, matrix.indices, matrix.data))
    operator.setOption(PETSc.Mat.Option.SPD, True)
    stopping = {
        "ksp_rtol": tolerance,
        "ksp_norm_type": "unpreconditioned",
        "ksp_error_if_not_converged": True,
    }
    for key, value in {"ksp_type": "cg", **stopping, **options}.items():
        PETSc.Options()[key] = value
    solver = PETSc.KSP().create()
    solver.setOperators(operator)
    solver.setFromOptions()
    solver.setUp()

    def solve(load: np.ndarray) -> np.ndarray:
        solution = operator.createVecRight()
        solver.solve(PETSc.Vec().createWithArray(load), solution)
        return solution.array.copy()

    return solve


def smoothed_aggregation(matrix: sparse.csr_matrix, tolerance: float) -> Solve:
    return partial(pyamg.smoothed_aggregation_solver(matrix).solve, tol=tolerance, accel="cg", maxiter=2000)


def set_ups() -> dict[str, Callable[..., Solve]]:
    found = {"pyamg smoothed aggregation": smoothed_aggregation}
    try:
        importlib.import_module("dolfinx_solver")  # brings PETSc, on Linux x86-64 only
    except ModuleNotFoundError:
        return found
    importlib.import_module("petsc4py.PETSc")  # outside the clock
    return {name: partial(petsc, options) for name, options in PETSC_OPTIONS.items()} | found


def measure(set_up: Callable[..., Solve], matrix: sparse.csr_matrix, problem: dict) -> dict:
    solve, setting_up = timed(set_up, matrix, float(problem["tolerance"]))
    fields, solving = timed(lambda: np.column_stack([solve(load.copy()) for load in problem["loads"].T]))
    return {"set_up_s": setting_up.cpu, "solve_s": solving.cpu, "fields": fields.tolist()}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    matrix = sparse.csr_matrix(sparse.load_npz(folder / "matrix.npz"))
    problem = dict(np.load(folder / "problem.npz"))
    result = {name: measure(set_up, matrix, problem) for name, set_up in set_ups().items()}
    (folder / "result.json").write_text(json.dumps(result))
