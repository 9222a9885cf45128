"""Black–Scholes prices and their inverses: European, American and down-and-out."""
