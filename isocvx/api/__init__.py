"""The entry points. ``isocvx`` exports them."""
