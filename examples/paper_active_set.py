"""The isotone paper: every loss, and four orders.

Section 5.4 of de Leeuw, Hornik and Mair (2009).
"""

import numpy as np
from matplotlib import pyplot as plt

import isocvx as iso
from isocvx.compat import active_set

# The paper's two samples. Its GLS matrix is random too; here it is a draw of our own.
y = np.array(
    [
        0.5855288,
        0.709466,
        -0.1093033,
        -0.4534972,
        0.6058875,
        -1.817956,
        0.6300986,
        -0.2761841,
        -0.2841597,
    ]
)
counts = [6, 8, 6, 8, 5, 3, 4, 5, 6]
root = np.random.default_rng(0).normal(size=(9, 9))
rising, total = np.arange(1, 10), iso.Order.chain(9).edges

fits = {
    "least squares": active_set(total, "LS", y=y),
    "the same, by fobj": active_set(
        total, y=y, fobj=lambda x: np.sum((x - y) ** 2), gobj=lambda x: 2 * (x - y)
    ),
    "weighted": active_set(total, "LS", y=y, weights=rising),
    "generalized": active_set(total, "GLS", y=y, weights=root.T @ root / 9),
    "quantile": active_set(total, "quantile", y=y, weights=rising, aw=0.3, bw=0.7),
    "absolute": active_set(total, "L1", y=y),
    "smooth absolute": active_set(total, "L1eps", y=y, eps=1e-4),
    "power": active_set(total, "Lp", y=y, p=1.2),
    "Chebyshev": active_set(total, "chebyshev", y=y),
    "asymmetric": active_set(total, "asyLS", y=y, aw=2, bw=1),
    "Huber": active_set(total, "huber", y=y, eps=1),
    "SILF": active_set(total, "SILF", y=y, beta=0.8, eps=0.2),
    "Poisson": active_set(total, "poisson", y=counts, x0=rising),
}
for name, fit in fits.items():
    print(f"{name:18} {fit.objective:10.6f}  {fit.status}  {fit.x.round(2)}")

orders = {
    "total": iso.Order.chain(9),
    "tree": iso.Order.tree([-1, 0, 0, 1, 1, 1, 2, 2, 7]),
    "loop": iso.Order.layers([0, 0, 1, 2, 2, 3, 4, 4, 5]),
    "block": iso.Order.layers([0, 0, 0, 1, 1, 1, 2, 2, 2]),
}
figure, axes = plt.subplots(2, 2, figsize=(11, 12), layout="constrained")
for ax, (name, order) in zip(axes.flat, orders.items(), strict=True):
    fit = iso.solve(y, order, method="active_set")
    print(f"{name + ' order':18} {fit.objective:10.6f}  {fit.status}  {fit.x.round(2)}")
    iso.plot.hasse(fit, ax).set_title(name)
figure.savefig("orders.png", dpi=100)
