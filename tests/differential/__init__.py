"""The differential tester: small random models, held against independent oracles.

``cases`` draws a model, ``oracles`` solves it without isocvx, and ``checks`` compares the two.
Every fifth seed goes to ``models``, which draws problems of several variables and cones.
``python -m differential COUNT [FIRST]``, run in ``tests/``, checks that many seeds.
"""
