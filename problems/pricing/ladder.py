"""The former home of `SweepPricer`, for the modules that still import it from here."""

from problems.pricing.markets import SweepPricer

__all__ = ["SweepPricer"]
