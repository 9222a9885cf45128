"""Option prices on one asset: early exercise, barriers, dividends, jumps and local volatility."""
