"""The backward equation for the down-and-out call, where its vega is positive."""

from problems.volatility.barrier.problem import DownAndOut

__all__ = ["DownAndOut"]
