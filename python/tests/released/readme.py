import ghostmg as gm

problem = gm.Problem(
    min=[-1, -1],
    max=[1, 1],
    cells=512,
    domain={"disk": "hypot(x, y) - 0.8"},  # a formula, an array, a shape or a function
    source=4,
    boundary=[gm.Dirichlet(0, name="rim")],
)
solution = gm.Solver(problem).solve()
print(solution.u.shape, solution.value([0, 0]), solution.flux("rim"))
