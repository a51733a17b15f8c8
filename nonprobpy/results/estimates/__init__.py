"""How a fit answers what an analysis asks of it, and the analyses that only fits have."""
