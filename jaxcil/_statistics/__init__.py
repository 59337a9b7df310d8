"""Regressions, mixtures and samplers, on plain arrays. Nothing here knows a model."""
