"""How a simulated field becomes a measurement."""
