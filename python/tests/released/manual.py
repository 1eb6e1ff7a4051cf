import numpy as np

import ghostmg as gm

plate = gm.Shape.cuboid([0, 0], [2, 1]) - gm.Shape.ball([0.6, 0.5], 0.2)
problem = gm.Problem(
    min=[-0.1, -0.1],
    max=[2.1, 1.1],
    cells=220,
    domain={"plate": plate},
    diffusion=lambda x, y: 1 + x * y,
    boundary=[
        gm.Dirichlet(100, where="hypot(x - 0.6, y - 0.5) < 0.3", name="pipe"),
        gm.Robin(5, 5 * 20, name="air"),
    ],
)
solver = gm.Solver(problem, backend="cpu", tolerance=1e-10)
solution = solver.solve()
print(solution.flux("pipe"), solution.value([[1, 0.5], [1.5, 0.5]]), np.nanmin(solution.u))

solver.set_boundary_value("pipe", 150)
solver.set_source(solution.u / 100)
solver.set_coefficients(diffusion="2 + x*y")  # a new matrix on the same geometry
print(solver.solve(guess=solution.u).report["iterations"])

from scipy.sparse.linalg import cg

matrix, rhs = solver.system()
u, failed = cg(solver.operator(), rhs, M=solver.preconditioner(), rtol=1e-10)
both = solver.solve_system(np.stack([rhs, np.ones_like(rhs)], axis=1))

labels = np.random.default_rng(0).integers(3, size=(32, 32, 32))
print(gm.effective(labels, phases={0: 1.0, (1, 2): 0.1}, axis="x")["axes"][0]["tortuosity"])

scan = gm.Problem(
    image=gm.Image(labels, voxel=1e-6),
    material=[
        gm.Material("pore", label=0, diffusion=1),
        gm.Material("solid", label=(1, 2), diffusion=0.1),
    ],
    boundary=[gm.Dirichlet(1, on="xmin", name="inlet"), gm.Dirichlet(0, on="xmax")],
)
print(gm.Solver(scan).solve().flux("inlet"))
