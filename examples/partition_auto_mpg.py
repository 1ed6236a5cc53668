"""The partitioning paper: Auto MPG.

Table 2 of Luss, Rosset and Shahar (2012), with leave-one-out errors.
The 392 cars come from the vega_datasets package. By default it runs the rows for 1 and 7
variables, with the step ("CV") chosen once on all cars. With --full it runs all rows, and chooses
the step again without each held-out car. The paper takes the best step on the held-out errors.
Its path lengths are not comparable: it lists 17 partitions of a variable with three values.
"""

import sys

import numpy as np
from matplotlib import pyplot as plt
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from vega_datasets import local_data

from isocvx.estimators import IsotonicPartitionRegressorCV

FULL = "--full" in sys.argv
INCREASING = {
    "Origin": True,
    "Year": True,
    "Cylinders": False,
    "Acceleration": True,
    "Displacement": False,
    "Horsepower": False,
    "Weight_in_lbs": False,
}
# RMSE of the best step, the isotonic fit and least squares, for the first 1 to 7 variables.
PAPER = [
    (6.46, 6.50, 6.46),
    (4.91, 4.95, 5.24),
    (3.73, 3.76, 4.02),
    (3.83, 3.91, 4.04),
    (3.32, 3.36, 3.92),
    (3.28, 3.37, 3.77),
    (3.29, 3.36, 3.37),
]

cars = local_data.cars().dropna()
cars["Origin"] = cars["Origin"].map({"USA": 1, "Europe": 2, "Japan": 3})
cars["Year"] = cars["Year"].dt.year
y = cars["Miles_per_Gallon"].to_numpy()

print(f"{len(cars)} cars. Leave-one-out RMSE, with the paper's in brackets.")
print("variables     best step      isotonic        linear   CV RMSE  best step")
for count in range(1, 8) if FULL else (1, 7):
    X, ways = cars[list(INCREASING)[:count]].to_numpy(float), list(INCREASING.values())[:count]
    every_car = IsotonicPartitionRegressorCV(increasing=ways, cv=LeaveOneOut()).fit(X, y)
    path = np.sqrt(every_car.mse_path_.mean(axis=1))
    linear = np.sqrt(
        np.mean((cross_val_predict(LinearRegression(), X, y, cv=LeaveOneOut()) - y) ** 2)
    )
    five_folds = IsotonicPartitionRegressorCV(increasing=ways)
    if FULL:
        honest = np.sqrt(np.mean((cross_val_predict(five_folds, X, y, cv=LeaveOneOut()) - y) ** 2))
    else:
        honest = path[min(five_folds.fit(X, y).max_splits_, path.size - 1)]
    pairs = zip((path.min(), path[-1], linear), PAPER[count - 1], strict=True)
    print(
        f"{count:9}"
        + "".join(f"   {a:.2f} ({b:.2f})" for a, b in pairs)
        + f"{honest:10.2f}{path.argmin():11}"
    )

figure, ax = plt.subplots(layout="constrained")
ax.plot(path, label="along the partition path")
ax.axhline(linear, ls="--", color="0.4", label="linear regression")
ax.set(xlabel="cuts", ylabel="leave-one-out RMSE", xscale="symlog", xlim=(0, None))
ax.legend(frameon=False)
figure.savefig("auto_mpg.png", dpi=110)
