"""Implied volatilities for a file of quotes: the ``opframe iv`` command."""
