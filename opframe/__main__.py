"""``python -m opframe`` is the ``opframe`` command."""

from opframe.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
