"""What a package of problems or commands needs besides the main names. It imports quickly."""

from opframe.errors import unknown
from opframe.files import atomic_write, check_writable
from opframe.lazy import exports
from opframe.spreadsheets import defuse

__all__ = ["atomic_write", "check_writable", "defuse", "exports", "unknown"]
