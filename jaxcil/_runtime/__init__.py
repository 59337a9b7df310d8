"""Running work and keeping its results. Nothing here knows a model."""
