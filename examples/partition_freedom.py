"""The partitioning paper: degrees of freedom.

Section 4 of Luss, Rosset and Shahar (2012): the first cuts spend most of the freedom.
"""

import numpy as np
from matplotlib import pyplot as plt

import isocvx as iso

random, sigma = np.random.default_rng(0), 10**0.5
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
print("Degrees of freedom, with 1,000 points:")
for d in (2, 4, 6):
    X = random.uniform(1, 2, (1000, d))
    mean, order = (X**2).sum(axis=1), iso.Order.from_points(X)
    freedom = iso.degrees_of_freedom(mean, order, sigma=sigma, simulations=30)
    print(f"{d} dimensions: {freedom[1]:.0f} after one cut, of {freedom[-1]:.0f} at the end")
    left.plot(freedom, label=f"{d} dimensions")
left.set(xlabel="cuts", ylabel="degrees of freedom", xscale="symlog", xlim=(0, None))
left.legend(frameon=False, loc=(0.55, 0.22))

genotypes = random.integers(3, size=(1000, 6))
ternary = iso.degrees_of_freedom(
    (genotypes**2).sum(axis=1), iso.Order.from_points(genotypes), sigma=sigma, simulations=30
)
print("In 6 dimensions, with the paper's findings in brackets:")
print(f"  the first cut spends {freedom[1] / freedom[-1]:.0%} (more than half)")
print(f"  continuous against ternary predictors: {freedom[-1] / ternary[-1]:.1f} times (almost 7)")

mean = 1.2 * mean  # a signal just strong enough for the first cut to help; the rest overfit
path = iso.partition_path(mean + sigma * random.normal(size=mean.size), order)
iso.plot.path_error(path, truth=mean, ax=right).set_title("6 dimensions")
figure.savefig("freedom.png", dpi=110)
