"""The one path from a problem to its Solution, which ``verify`` takes too."""
