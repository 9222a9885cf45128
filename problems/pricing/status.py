"""What can be said of a quote."""

from enum import StrEnum


class Status(StrEnum):
    """Whether a quote has an implied volatility, and if not, why. Members equal their strings.

    Attributes
    ----------
    OK
        One volatility gives the price.
    BELOW_LOWER_BOUND
        Every volatility gives more.
    ABOVE_UPPER_BOUND
        Every finite volatility gives less.
    NO_TIME_VALUE
        The price is on its lower bound, to rounding.
    NOT_UNIQUE
        Several volatilities give the price.
    KNOCKED_OUT
        The spot is at or below the barrier.
    EXPIRED
        The maturity is 0 or negative.
    MISSING
        An input is NaN, None, masked or blank.
    INVALID
        An input is unreadable, infinite or out of range, such as a negative strike.
    """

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
