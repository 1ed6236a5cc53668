"""What several methods share: the threshold search, means, block values, and the Chebyshev fit."""
