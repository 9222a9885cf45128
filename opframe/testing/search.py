"""The search for a minimal counterexample."""

import random
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TypeVar

import hypothesis
from hypothesis import configuration
from hypothesis.errors import Flaky, NoSuchExample
from hypothesis.strategies import SearchStrategy

from opframe.testing.faults import Fault, Refusal

T = TypeVar("T")
V = TypeVar("V")


@dataclass(frozen=True)
class Search:
    """Tries ``examples`` random inputs, and shrinks the first one that shows a flaw."""

    examples: int
    seed: int

    def __call__(self, inputs: SearchStrategy[T], flaw: Callable[[T], V | None]) -> V | None:
        """The flaw of the smallest input that has one. A `Fault` is shrunk too, then raised."""
        found: list[V | Fault] = []

        def shows(each: T) -> bool:
            seen: V | Fault | None = None
            try:
                seen = flaw(each)
            except Refusal:
                pass
            except Fault as fault:
                seen = fault
            if seen is not None:
                found[:] = [seen]
            return seen is not None

        settings = hypothesis.settings(
            max_examples=self.examples,
            database=None,
            deadline=None,
            derandomize=False,
            phases=(hypothesis.Phase.generate, hypothesis.Phase.shrink),
            verbosity=hypothesis.Verbosity.quiet,
        )
        # What a subject that is not repeatable showed once is still a counterexample.
        with _no_traces(), suppress(NoSuchExample, Flaky):
            hypothesis.find(inputs, shows, settings=settings, random=random.Random(self.seed))
        if not found:
            return None
        if isinstance(found[0], Fault):
            raise found[0]
        return found[0]


@contextmanager
def _no_traces() -> Iterator[None]:
    """Hypothesis keeps caches in the current folder even without a database."""
    home = vars(configuration).get("__hypothesis_home_directory")
    with tempfile.TemporaryDirectory() as folder:
        configuration.set_hypothesis_home_dir(folder)
        try:
            yield
        finally:
            configuration.set_hypothesis_home_dir(home)
