"""A result as it prints. `statement/` has the report, and `plots/` the pictures."""
