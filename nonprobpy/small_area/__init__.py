"""Contingency tables of a target by small domains: Liu (2025), chapter 5."""
