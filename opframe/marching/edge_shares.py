"""Sharing the motion of the Dirichlet nodes among the parts of a system.

Within a splitting method each part moves the interior by itself. If the edge does not move along,
a boundary layer forms and costs the method its order. Einkemmer and Ostermann (SIAM J. Sci. Comput.
37(3), 2015) cure that by subtracting from a reaction its value at the edge, and adding that value
to the diffusion. Letting the edge react instead does the same without touching the interior, and
also covers diffusion along the edge.
"""

import numpy as np

from opframe.arrays import Mask
from opframe.core.system import System, divided
from opframe.marching.freezing import summed
from opframe.marching.interval import Interval
from opframe.space.term import Term


class EdgeShares:
    """Each part's own rate on the Dirichlet nodes, at the start of a step.

    A part that reaches across the edge has no such rate. The first of those takes what the others
    leave of the rate of the data.
    """

    def __init__(self, interval: Interval, layout: System) -> None:
        self._interval, self._fixed = interval, interval.model.boundary.fixed
        start, fixed = interval.start, self._fixed
        free = interval.model.boundary.free
        with_edge_rows = interval.model.freezer.split(start.snapshot.assembly.terms)
        self._own, self._takes_rest = {}, {}
        unclaimed: Mask = np.ones(fixed.size, dtype=bool)
        for position, (name, part) in enumerate(layout._parts.items()):
            term = summed(layout.term, with_edge_rows.get(name, Term(layout.term.grid, {})))
            rate = term @ start.u + start.snapshot.values.get(name, 0)
            if position == 0 and start.given.source is not None:
                rate += start.given.source
            read = (abs(part.matrix).T @ free)[fixed] > 0
            reads = (abs(term.matrix) @ free)[fixed] > 0
            self._own[name] = np.where(read | reads, 0, rate[fixed])
            self._takes_rest[name] = unclaimed & read & (name not in layout._explicit)
            unclaimed = unclaimed & ~self._takes_rest[name]
        self._takes_rest[next(iter(layout._parts))] |= unclaimed

    def applied(self, system: System, t: float) -> System:
        """``system``, which is frozen at the time t, with the motion of its edges shared out."""

        def parts() -> dict[str, System]:
            if system._parts.keys() != self._own.keys():  # A part has come or gone.
                return dict(system._parts)
            rest = self._interval.edge_rate(t) - sum(self._own.values())
            shared = {}
            for name, part in system._parts.items():
                source = part.source.copy()
                source[self._fixed] = self._own[name] + rest * self._takes_rest[name]
                shared[name] = part.with_source(source)
            return shared

        whole = System(system.term, system._source, index=system.index, time=t)
        return divided(whole, parts, system._explicit)
