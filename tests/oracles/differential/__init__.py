"""The differential tester: small random models, held against independent oracles.

``cases`` draws a model, ``oracles`` solves it without isocvx, and ``checks`` compares the two.
Every fifth seed goes to ``models``, which draws problems of several variables and cones.
Another fifth goes to ``programs``, which holds linear and quadratic programs against fractions:
``program_cases`` draws one, ``program_spelling`` writes it in CVXPY, and ``exact`` solves it.
A tenth goes to ``robust``, for losses that are not convex in x, and for Smooth beside a model.
``backward`` measures a claimed optimum, and ``nearby`` decides whether a wrong status is excused.
``python -m oracles.differential COUNT [FIRST]``, run in ``tests/``, checks that many seeds.
"""
