"""Diminishing returns, and a fan of quantiles.

The simulated yield rises ever more slowly with the dose, and its spread grows. A concave fit
estimates its mean, and the inverse gives the dose for a target. ``IsotonicDistribution`` estimates
all quantiles at once.
"""

import numpy as np
from matplotlib import pyplot as plt

from isocvx.estimators import IsotonicDistribution, IsotonicRegression

random = np.random.default_rng(0)
dose = random.uniform(0, 100, 1500)
crop = (1 + 8 * (1 - np.exp(-dose / 25))) * random.gamma(30, 1 / 30, dose.size)
grid = np.linspace(dose.min(), dose.max(), 400)

concave = IsotonicRegression(shape="concave").fit(dose, crop)
needed = concave.inverse_transform([7])[0]
print(f"{concave.X_thresholds_.size} knots; a yield of 7 needs a dose of {needed:.0f}")
levels = [0.05, 0.25, 0.5, 0.75, 0.95]
fan = IsotonicDistribution().fit(dose[:, None], crop).predict_quantile(grid[:, None], levels).T

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for ax in (left, right):
    ax.plot(dose, crop, ".", color="0.8", ms=3, zorder=0)
    ax.set_xlabel("dose")
left.plot(concave.X_thresholds_, concave.y_thresholds_, "o-", lw=2, ms=4, label="concave fit")
left.plot([0, needed, needed], [7, 7, 0], ":", color="C3", label="the dose for a yield of 7")
left.set_ylabel("yield")
right.fill_between(grid, fan[0], fan[4], alpha=0.2, color="C0", lw=0, label="5% to 95%")
right.fill_between(grid, fan[1], fan[3], alpha=0.4, color="C0", lw=0, label="25% to 75%")
right.plot(grid, fan[2], lw=2, label="median")
for ax in (left, right):
    ax.legend(frameon=False, loc="lower right")
figure.savefig("concave_and_quantiles.png", dpi=110)
