"""Steppers that improve another stepper."""
