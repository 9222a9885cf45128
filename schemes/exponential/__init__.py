"""Steppers that are built on exponentials of the whole system."""
