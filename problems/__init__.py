"""Equations, Black–Scholes prices and implied volatilities for real quotes."""
