"""Where Huber's loss fails and Tukey's does not.

A sensor follows a rising curve. A third of its readings are too high, and for a while it sticks at
a high value. Under Huber's loss each wild reading still pulls with a fixed force, so together they
lift the fit. Under Tukey's they have no pull at all. That loss is not convex, so isocvx searches
for its global minimum over a set of levels.
"""

import numpy as np
from matplotlib import pyplot as plt

import isocvx as iso

random = np.random.default_rng(0)
t = np.linspace(0, 1, 300)
truth, noise = 4 * t**2, 0.25
y = truth + noise * random.normal(size=t.size)
y += (random.random(t.size) < 1 / 3) * random.uniform(2, 10, t.size)
y[120:160] = 9 + noise * random.normal(size=40)
y[-3:] = truth[-3:]  # an outlier at the very end breaks no order, so any loss would follow it

losses = {"Huber": iso.Huber(0.34), "Tukey": iso.Tukey(1.2)}  # 1.345 and 4.685 times the noise
fits = {name: iso.gpava(t, y, loss=loss) for name, loss in losses.items()}
for name, fit in fits.items():
    print(f"{name}: {fit.status}, off by {np.abs(fit.x - truth).mean():.2f} on average")
print(fits["Tukey"].kkt.claim)

figure, (left, right) = plt.subplots(
    1, 2, figsize=(11, 4.2), width_ratios=(2, 3), layout="constrained"
)
iso.plot.losses(list(losses.values()), ax=left)
iso.plot.compare(fits, ax=right).plot(t, truth, color="black", lw=1, label="truth")
right.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=4, frameon=False)
figure.savefig("wild_readings.png", dpi=110)
