"""Claims about the user's own numbers: bounds in floats, and certificates in exact arithmetic."""
