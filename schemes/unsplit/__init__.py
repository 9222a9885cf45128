"""Steppers that work on the whole system and ignore its parts."""
