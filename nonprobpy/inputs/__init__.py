"""Frames, columns, formulas and totals, as users give them."""
