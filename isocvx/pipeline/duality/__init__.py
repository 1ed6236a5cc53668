"""The dual problem, the dual function, and the range of each dual."""
