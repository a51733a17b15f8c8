"""What only a multilevel result has: draws from its posterior, and a shift to known results."""
