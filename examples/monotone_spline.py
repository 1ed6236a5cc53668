"""A smooth curve that is monotone everywhere.

Ordering a spline's values at the data is not enough: between two points it can still fall.
``IsotonicSpline`` orders its coefficients instead.
"""

import numpy as np
from matplotlib import pyplot as plt
from scipy.interpolate import BSpline

import isocvx as iso
from isocvx.estimators import IsotonicSpline

t, y = np.array([0, 1, 2, 3, 4, 8, 9, 10.0]), [0, 0.1, 2, 4, 4.1, 4.2, 6, 9]
grid, knots = np.linspace(0, 10, 501), np.r_[0, 0, 0, np.linspace(0, 10, 6), 10, 10, 10]

at_the_data = iso.solve(y, design=BSpline.design_matrix(t, knots, 3))
model = IsotonicSpline(smoothing=1e-5).fit(t, y)
curves = {
    "ordered at the data": BSpline(knots, at_the_data.b, 3)(grid),
    "IsotonicSpline": model.predict(grid),
}

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for name, curve in curves.items():
    print(f"{name}: falls by {np.max(np.maximum.accumulate(curve) - curve):.2f}")
    left.plot(grid, curve, lw=2, label=name)
left.plot(t, y, "o", color="0.3", label="data")
left.legend(frameon=False)
left.set(xlabel="t", ylabel="y")
right.plot(grid, model.derivative(grid), lw=2, color="C1")
right.set(xlabel="t", ylabel="derivative")
figure.savefig("monotone_spline.png", dpi=110)
