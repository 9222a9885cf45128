"""Option prices under Heston's stochastic volatility."""
