"""A lesson from PAVA to duality.

Six steps for one lecture, with a storyboard, an animation and the cumulative sum diagram.
"""

import numpy as np

import isocvx as iso

y = np.array([1.0, 4, 2, 3, 7, 5, 4, 8])

print("1. PAVA pools neighbours that are out of order, until none are.")
fit = iso.solve(y, trace=True)
print(*fit.trace, sep="\n")
iso.plot.storyboard(fit)[0].figure.savefig("pava_steps.png", dpi=100)
iso.plot.animate(fit).save("pava.gif", writer="pillow", dpi=70)

print("\n2. The fit is the slope of the greatest convex minorant of the cumulative sums.")
gaps = np.cumsum(y - fit.x)[:-1]
print("gaps above the minorant:", gaps.round(3))
iso.plot.cusum(y).figure.savefig("cusum.png", dpi=100)

print("\n3. Twice those gaps are the Lagrange multipliers, which balance the gradient.")
A, multipliers = fit.order.matrix(), fit.multipliers
print("multipliers      ", multipliers.round(3))
print("A.T @ multipliers", (A.T @ multipliers).round(3))
print("2 * (x - y)      ", (2 * (fit.x - y)).round(3))

print("\n4. A multiplier is a price: let x[1] exceed x[2] a little, and see the loss fall.")
eased = iso.solve(y + 1e-6 * (np.arange(8) >= 2))
print(
    f"fall per unit {(fit.objective - eased.objective) / 1e-6:.3f}, multiplier {multipliers[1]:.3f}"
)

print("\n5. Any multipliers of the right sign bound the optimum from below. Ours reach it.")
for share in (0, 0.5, 1, 1.5):
    push = A.T @ (share * multipliers)
    print(f"{share:3} x multipliers: dual value {-push @ y - push @ push / 4:.4f}")
print(f"the optimum:                  {fit.objective:.4f}")

print(
    "\n6. The active set goes the other way: it starts pooled, and splits at negative multipliers."
)
print(*iso.solve(y, method="active_set", trace=True).trace, sep="\n")
