"""Helpers for a package that adds its own problems or commands to opframe.

Importing this module loads neither NumPy nor SciPy, so a command that uses it starts quickly.
"""

from opframe.errors import unknown
from opframe.files import atomic_write, check_writable
from opframe.lazy import exports
from opframe.spreadsheets import defuse

__all__ = ["atomic_write", "check_writable", "defuse", "exports", "unknown"]
