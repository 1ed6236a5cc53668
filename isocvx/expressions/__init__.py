"""All that reads a CVXPY expression tree."""
