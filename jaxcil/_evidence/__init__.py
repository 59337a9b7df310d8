"""How probable the same summaries of the data are under each of several models."""
