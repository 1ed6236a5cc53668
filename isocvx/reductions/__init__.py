"""Restatements of a problem, each with ``apply`` and ``invert``. ``pipeline`` chains them."""
