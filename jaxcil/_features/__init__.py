"""Numbers that describe a pattern. Simulated and measured patterns go through the same code."""
