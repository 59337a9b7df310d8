"""Time steppers, as Diffrax solvers, and the loop that drives them."""
