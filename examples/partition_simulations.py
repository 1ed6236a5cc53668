"""The partitioning paper: five simulated models.

Table 1 of Luss, Rosset and Shahar (2012). By default: one simulation each in 2 dimensions, and of
Model 3 in 4. With --full: the paper's 50, in all.
The paper takes the best step on the test data; "CV" is the step chosen on the training data.
New points are predicted by the midpoint rule, which gives the paper's errors; "clip" is the best
step under the default rule.
"""

import sys

import numpy as np
from matplotlib import pyplot as plt
from sklearn.linear_model import LinearRegression

from isocvx.estimators import IsotonicPartitionRegressor, IsotonicPartitionRegressorCV

FULL = "--full" in sys.argv
TRAIN, TEST = 12_000, 3_000
random = np.random.default_rng(0)

# Each model: its predictors, its mean, and the noise's standard deviation per dimension.
MODELS = {
    1: (lambda size: random.uniform(0, 5, size), lambda X: (X**2).sum(1), 2),
    2: (lambda size: random.uniform(0, 3, size), lambda X: X.prod(1), 1),
    3: (lambda size: random.uniform(0, 2, size), lambda X: 2 ** X.sum(1), 1),
    4: (
        lambda size: random.choice(3, size, p=[0.7, 0.2, 0.1]),
        lambda X: X.sum(1) ** 0.25,
        0.1**0.5,
    ),
    5: (lambda size: random.choice(3, size), lambda X: X.prod(1), 1),
}
# By model and dimension: RMSE of the best step, the isotonic fit and least squares; the best
# step; the length of the path.
PAPER = {
    (1, 2): (4.06, 4.06, 4.80, 625, 999),
    (1, 4): (8.64, 8.67, 8.83, 28, 4861),
    (1, 6): (14.27, 14.64, 12.87, 8, 8520),
    (1, 8): (24.41, 25.61, 16.89, 4, 10604),
    (2, 2): (2.01, 2.01, 2.13, 44, 437),
    (2, 4): (4.67, 4.73, 6.07, 18, 3711),
    (2, 6): (19.79, 29.43, 19.62, 3, 7685),
    (2, 8): (76.23, 197.71, 65.40, 2, 10153),
    (3, 2): (2.02, 2.02, 2.17, 62, 628),
    (3, 4): (6.67, 7.06, 10.10, 19, 7558),
    (3, 6): (88.59, 129.91, 70.77, 4, 11787),
    (4, 2): (0.63, 0.63, 0.67, 8, 8),
    (4, 4): (1.27, 1.27, 1.29, 9, 30),
    (4, 6): (1.91, 1.91, 1.92, 4, 85),
    (4, 8): (2.55, 2.56, 2.54, 5, 267),
    (5, 2): (2.00, 2.00, 2.11, 4, 5),
    (5, 4): (4.00, 4.00, 4.47, 6, 25),
    (5, 6): (6.04, 6.04, 7.27, 87, 103),
    (5, 8): (8.30, 8.30, 10.90, 67, 430),
}


def simulate(model: int, d: int) -> list[float]:
    predictors, mean, noise = MODELS[model]
    X = predictors((TRAIN + TEST, d))
    y = mean(X) + noise * d * random.normal(size=len(X))
    training, new = (X[:TRAIN], y[:TRAIN]), X[TRAIN:]

    def rmse(predicted: np.ndarray) -> float:
        return np.sqrt(np.mean((predicted - y[TRAIN:]) ** 2))

    fitted = IsotonicPartitionRegressor().fit(*training)
    clipped = min(map(rmse, fitted.staged_predict(new)))
    path = [rmse(p) for p in fitted.set_params(between="midpoint").staged_predict(new)]
    linear = rmse(LinearRegression().fit(*training).predict(new))
    chosen = (
        IsotonicPartitionRegressorCV(cv=5 if FULL else 3, between="midpoint")
        .fit(*training)
        .max_splits_
    )
    return [
        min(path),
        path[-1],
        linear,
        np.argmin(path),
        len(path) - 1,
        path[min(chosen, len(path) - 1)],
        chosen,
        clipped,
    ]


columns = ["best RMSE", "isotonic", "linear", "best step", "path length"]
print("Test errors, with the paper's in brackets.")
print("model  d" + "".join(f"{name:>17}" for name in columns) + "   CV RMSE  CV step     clip")
for (model, d), theirs in PAPER.items():
    if FULL or d == 2 or (model, d) == (3, 4):
        ours = np.mean([simulate(model, d) for _ in range(50 if FULL else 1)], axis=0)
        cells = [
            f"{a:.{k}f} ({b:.{k}f})" for a, b, k in zip(ours, theirs, (2, 2, 2, 0, 0), strict=False)
        ]
        print(
            f"{model:5} {d:2}"
            + "".join(f"{c:>17}" for c in cells)
            + f"{ours[5]:10.2f}{ours[6]:9.0f}{ours[7]:9.2f}"
        )

predictors, mean, noise = MODELS[3]
X = predictors((TRAIN + TEST, 4))
y = mean(X) + 4 * noise * random.normal(size=len(X))
fitted = IsotonicPartitionRegressor(max_splits=300).fit(X[:TRAIN], y[:TRAIN])
figure, ax = plt.subplots(layout="constrained")
for rule in ("midpoint", "clip"):
    stages = fitted.set_params(between=rule).staged_predict(X[TRAIN:])
    ax.plot([np.sqrt(np.mean((p - y[TRAIN:]) ** 2)) for p in stages], label=f'between="{rule}"')
ax.set(xlabel="cuts", ylabel="test RMSE", xscale="symlog", xlim=(0, None), title="Model 3 in 4-D")
ax.legend(frameon=False)
figure.savefig("simulations.png", dpi=110)
