"""What PAVA and partition share: the threshold search, means, and the Chebyshev fit."""
