"""Algorithms that solve many problems on the way to one answer. Entry points call them."""
