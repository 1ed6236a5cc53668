"""A first fit.

Fit a growth curve, read its multipliers and certificate, and save a plot.
The data are eleven pituitary fissure sizes, in mm (Potthoff and Roy, 1964).
"""

import isocvx as iso

age = [8, 8, 8, 10, 10, 10, 12, 12, 12, 14, 14]
size = [21, 23.5, 23, 24, 21, 25, 21.5, 22, 19, 23.5, 25]

fit = iso.solve(size, iso.Order.from_predictor(age))
print(fit, end="\n\n")

print("The multipliers say how hard the data pushes against each constraint:")
for (i, j), multiplier in zip(fit.edges, fit.multipliers, strict=True):
    if multiplier > 0:
        print(f"  x[{i}] <= x[{j}]  (ages {age[i]} and {age[j]})  {multiplier:.3f}")
print()
print(fit.kkt)

ax = fit.plot()
ax.set(xlabel="age (years)", ylabel="fissure size (mm)")
ax.figure.savefig("pituitary.png", dpi=120)
print("\nSaved pituitary.png")
