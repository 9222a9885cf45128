"""Implied volatilities for a file of quotes: the ``opframe iv`` command.

`command` takes a file through these stages:

1. `containers` and `table` open it, and find the table in it.
2. `source` and `columns` decide which column holds what.
3. `quotes` reads each option's terms, and `market` finds its spot, rate and dividends.
4. `solving` finds the volatilities, and `sense` warns if they do not fit together.
5. `writing` and `plotting` give the output.

A *chain* is the quotes on one underlying at one moment, and a *series* is those of a chain that
share an expiry and a *root*, which names a class of options such as SPX or SPXW.
"""
