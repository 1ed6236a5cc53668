"""The partitioning paper: gene-gene interaction.

After section 6 of Luss, Rosset and Shahar (2012).
The genotypes are simulated: 0, 1 or 2 copies of a risk allele. Risk rises only where both loci of
a pair carry it, which an additive logistic model cannot express. As in the paper there are 2,000
cases and 3,000 controls. By default it simulates one study, and with --full, 50.
"""

import sys

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV

import isocvx as iso
from isocvx.estimators import IsotonicPartitionClassifier

random = np.random.default_rng(0)


def study(loci: int) -> tuple[np.ndarray, np.ndarray]:
    X = random.binomial(2, 0.35, (60_000, loci))
    pairs = X[:, 0 : loci - 1 : 2] * X[:, 1::2] > 0
    is_case = random.random(len(X)) < 1 / (1 + np.exp(3 - 1.2 * pairs.sum(axis=1)))
    rows = random.permutation(
        np.r_[np.flatnonzero(is_case)[:2000], np.flatnonzero(~is_case)[:3000]]
    )
    return X[rows], is_case[rows]


def areas(loci: int) -> list[float]:
    training, (X, y) = study(loci), study(loci)
    steps = {"max_splits": [1, 2, 4, 8, 16, 32, 64]}
    chosen = GridSearchCV(IsotonicPartitionClassifier(), steps, scoring="roc_auc", cv=3)
    models = (chosen, IsotonicPartitionClassifier(), LogisticRegression())
    return [roc_auc_score(y, model.fit(*training).predict_proba(X)[:, 1]) for model in models]


print("Test AUC. The paper's figures are for real data, so only their ranking compares.")
print("loci  isotonic, CV step  isotonic, all steps  logistic  the paper's isotonic / logistic")
for loci, paper in ((2, "0.5562 / 0.5501"), (9, "0.6457 / 0.6449")):
    early, full, logistic = np.mean(
        [areas(loci) for _ in range(50 if "--full" in sys.argv else 1)], axis=0
    )
    print(f"{loci:4}{early:19.4f}{full:21.4f}{logistic:10.4f}  {paper}")

X, is_case = study(2)
people, cases = np.zeros((2, 3, 3))
np.add.at(people, tuple(X.T), 1)
np.add.at(cases, tuple(X.T), is_case)
risk = iso.solve((cases / people).round(2), iso.Order.grid((3, 3)), iso.Bernoulli(), weights=people)
ax = risk.plot()
ax.set(xlabel="copies at locus 2", ylabel="copies at locus 1", title="share of cases")
ax.figure.savefig("genes.png", dpi=110)
