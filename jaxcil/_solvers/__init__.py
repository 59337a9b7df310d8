"""Time steppers, as Diffrax solvers, the loop that drives them, and batches of trajectories."""
