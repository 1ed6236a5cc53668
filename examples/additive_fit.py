"""An additive model with monotone components.

A car's fuel economy falls with its weight and its horsepower, and rises with its model year. Each
effect is a variable of its own, ordered by its predictor, and the origin enters linearly. The 392
cars are the Auto MPG data of Quinlan (1993), from the vega_datasets package.
"""

import cvxpy as cp
import numpy as np
from matplotlib import pyplot as plt
from vega_datasets import local_data

import isocvx as iso

cars = local_data.cars().dropna()
cars["Year"] = cars.Year.dt.year
mpg = cars.Miles_per_Gallon.to_numpy()
increasing = {"Weight_in_lbs": False, "Horsepower": False, "Year": True}

components = {name: cp.Variable(len(cars)) for name in increasing}
origins = 1.0 * (cars.Origin.to_numpy()[:, None] == np.array(["USA", "Europe", "Japan"]))
levels = cp.Variable(3)
residual = mpg - sum(components.values()) - origins @ levels
rules = [cp.sum(f) == 0 for f in components.values()]
for name, f in components.items():
    rules += iso.Order.from_predictor(cars[name], increasing=increasing[name]).constrain(f)

iso.register()
problem = cp.Problem(cp.Minimize(cp.sum_squares(residual)), rules)
problem.solve(method="isocvx")
print(problem.status, "by", problem.solution.attr["isocvx"].method)
print(f"root mean squared error {np.sqrt(problem.value / len(cars)):.2f} mpg")
print("levels for the USA, Europe and Japan:", levels.value.round(1))

figure, axes = plt.subplots(1, 3, figsize=(11, 3.6), sharey=True, layout="constrained")
for ax, (name, f) in zip(axes, components.items(), strict=True):
    z = cars[name].to_numpy()
    ax.plot(z, f.value + residual.value, ".", color="0.75", label="component plus residual")
    ax.step(np.sort(z), f.value[np.argsort(z)], where="mid", lw=2, label="component")
    ax.set_xlabel(name.replace("_", " "))
axes[0].set_ylabel("effect on miles per gallon")
axes[0].legend(frameon=False)
figure.savefig("additive_fit.png", dpi=110)
