"""Certificates. ``search`` finds them by any means; ``check`` judges them by arithmetic alone."""
