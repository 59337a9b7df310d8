"""Grids, their operators, and moving fields between them."""
