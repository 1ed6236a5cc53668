"""Judge anyone's ``x`` and duals, by limits that come from the problem alone."""
