"""Checks of a fit: those that users ask for, and those that end in a warning."""
