"""Selection that depends on the target itself: Marella (2023)."""
