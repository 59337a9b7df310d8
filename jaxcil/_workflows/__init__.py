"""The entry points, which put the stages together."""
