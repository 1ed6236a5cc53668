"""Errors, input checks, floats, tables and progress. They import nothing else from isocvx."""
