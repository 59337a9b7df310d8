"""The default method: find the posterior's neighbourhood, then emulate the likelihood inside it."""
