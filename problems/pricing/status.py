"""What can be said of a quote."""

from enum import StrEnum


class Status(StrEnum):
    """Whether a quote has an implied volatility, and if not, why. Members equal their strings."""

    OK = "ok"
    BELOW_LOWER_BOUND = "below-lower-bound"
    ABOVE_UPPER_BOUND = "above-upper-bound"
    NO_TIME_VALUE = "no-time-value"
    NOT_UNIQUE = "not-unique"
    KNOCKED_OUT = "knocked-out"
    EXPIRED = "expired"
    MISSING = "missing"
    INVALID = "invalid"

    def __repr__(self) -> str:
        return repr(self.value)


# Kernels report a status by its position.
OK, BELOW, ABOVE, NO_TIME_VALUE, NOT_UNIQUE, KNOCKED_OUT, EXPIRED, MISSING, INVALID = range(9)
