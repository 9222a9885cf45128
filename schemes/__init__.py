"""Time steppers and splittings."""
