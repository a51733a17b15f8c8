"""The result of a fit, and its tables and reports."""
