"""Solves from all over a prior, and networks that answer any photograph from them."""
