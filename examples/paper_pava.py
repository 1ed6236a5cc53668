"""The isotone paper: ties and repeated measures.

Sections 5.2, 5.3 and 5.5 of de Leeuw, Hornik and Mair (2009).
"""

import numpy as np
from matplotlib import pyplot as plt

import isocvx as iso

# 5.2: the pituitary data of Potthoff and Roy (1964), under three treatments of ties.
age = [8, 8, 8, 10, 10, 10, 12, 12, 12, 14, 14]
size = [21, 23.5, 23, 24, 21, 25, 21.5, 22, 19, 23.5, 25]
for ties in ("primary", "secondary", "tertiary"):
    print(f"{ties:10}", iso.gpava(age, size, ties=ties).x.round(3))
print("the paper prints 22.22222 and 24.25000 for the levels of the secondary fit")
iso.plot.ties(age, size)[0].figure.savefig("ties.png", dpi=110)

# 5.3: three balance scores for each of 50 people, against height. These data are simulated.
random = np.random.default_rng(0)
height = random.normal(1.72, 0.08, 50).round(2)
scores = (80 + 30 * (height - 1.72) + random.normal(0, 4, 50))[:, None] - random.gamma(
    1, 4, (50, 3)
)
figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, name, loss in zip(axes, ("means", "medians"), (iso.Squared(), iso.Absolute()), strict=True):
    fit = iso.gpava(height, scores, loss=loss, ties="secondary")
    print(f"{name}: objective {fit.objective:.2f}, {fit.status}")
    fit.plot(ax).set(title=name, xlabel="height (m)", ylabel="score")
figure.savefig("repeated_measures.png", dpi=110)

# 5.5: on a chain, PAVA and the active set give the same fit.
y = random.normal(size=9)
difference = iso.gpava(np.arange(9), y).x - iso.solve(y, method="active_set").x
print(f"PAVA against the active set: mean squared difference {np.mean(difference**2):.1e}")
