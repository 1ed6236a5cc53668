"""The validated problem, and how the arguments of an entry point become one."""
