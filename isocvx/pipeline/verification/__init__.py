"""Judge anyone's ``x``: prove an optimum near it, and hold it against that."""
