"""The implied-volatility equations of Carr, Itkin and Stoikov, in s = Σ√T."""
