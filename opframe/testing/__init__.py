"""A test kit that holds a stepper, a splitting or an operator to what it declares."""

from opframe.testing import strategies
from opframe.testing.api import check, parametrize_checks
from opframe.testing.report import Report, Result

__all__ = ["Report", "Result", "check", "parametrize_checks", "strategies"]
