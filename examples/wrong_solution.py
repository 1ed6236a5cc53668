"""Catching a wrong solution.

A plausible fit fails its check, and the witnesses lead to the right one.
"""

import numpy as np

import isocvx as iso

y, upper = [9, 0, 3, 2, 8], [1, np.inf, np.inf, np.inf, 7]

# Clipping the free fit is right for one bound on all points, but not for a bound on each.
x = np.minimum(iso.solve(y).x, upper)
print("candidate", x)
report = iso.verify(x, y, upper=upper)
print(report, end="\n\n")

while not report.ok:
    assert report.witness is not None
    x = report.witness.x
    print(report.witness, "\n  now", x.round(6))
    report = iso.verify(x, y, upper=upper)

fit = iso.solve(y, upper=upper)
print("\nsolve gives", fit.x)
ax = fit.plot()
ax.plot(np.minimum(iso.solve(y).x, upper), "kx", label="the candidate")
ax.legend(loc="upper center")
ax.figure.savefig("wrong_solution.png", dpi=110)
