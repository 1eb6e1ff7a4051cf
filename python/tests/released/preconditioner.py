"""SciPy's conjugate gradients on a matrix of your own, with ghostmg as the preconditioner.

The matrix is ghostmg's, plus springs between random pairs of unknowns, which no stencil holds.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

import ghostmg as gm

solver = gm.Solver(gm.Problem.example("flower", cells=256))
matrix, rhs = solver.system()

ends = np.random.default_rng(1).integers(len(rhs), size=(2, 200))
identity = sparse.eye_array(len(rhs), format="csr")
stretch = identity[ends[0]] - identity[ends[1]]
perturbed = matrix + 0.05 * stretch.T @ stretch

steps: list[object] = []
u, failed = cg(perturbed, rhs, rtol=1e-10, M=solver.preconditioner(), callback=steps.append)
residual = np.linalg.norm(rhs - perturbed @ u) / np.linalg.norm(rhs)
print(f"{len(rhs)} unknowns, {len(steps)} iterations, residual {residual:.1e}")
assert not failed and residual < 1e-9 and len(steps) <= 20
