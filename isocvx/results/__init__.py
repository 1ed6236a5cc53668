"""What the entry points return: records and their display, with no solving or checking."""
