"""The capacitance matrix of two wires in a grounded tube, from one set-up.

Column j holds the charge on each wire, for a unit length and permittivity, when wire j is at
one volt and the other at zero.
"""

import numpy as np

import ghostmg as gm

RADIUS, OFFSET = 0.05, 0.4
wires = {"left": -OFFSET, "right": OFFSET}

problem = gm.Problem(
    min=[-1.05, -1.05],
    max=[1.05, 1.05],
    cells=400,
    domain={"tube": gm.Shape.ball([0, 0], 1)}
    | {name: ~gm.Shape.ball([x, 0], RADIUS) for name, x in wires.items()},
    boundary=[gm.Dirichlet(0, name=name, on=name) for name in [*wires, "tube"]],
)
solver = gm.Solver(problem)
columns = []
for charged in wires:
    for name in wires:
        solver.set_boundary_value(name, float(name == charged))
    solution = solver.solve()
    columns.append([solution.flux(name) for name in wires])
capacitance = np.transpose(columns)
print(capacitance)

# Thin wires are line charges, and each has an image in the tube.
own, mutual = np.log((1 - OFFSET**2) / RADIUS), np.log((1 + OFFSET**2) / (2 * OFFSET))
images = 2 * np.pi * np.linalg.inv([[own, mutual], [mutual, own]])
np.testing.assert_allclose(capacitance, images, rtol=0.01)
