"""Runge–Kutta and Rosenbrock methods, as tables of coefficients."""
