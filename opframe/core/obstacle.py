"""How a step is kept above an obstacle."""

from abc import ABC, abstractmethod
from typing import Protocol

from opframe.arrays import Mask, Vector


class Trial(Protocol):
    """One step of the march, which an `ObstacleMethod` may take as often as it likes."""

    @property
    def dt(self) -> float:
        """The length of the step."""

    @property
    def stiffness(self) -> Vector:
        """1/dt + |a_ii|: about the force that it takes to raise a node by 1 within the step."""

    def step(self, force: Vector | None = None) -> Vector:
        """The end of the step with ``force`` added to u_t, and no obstacle."""

    def hold(self, nodes: Mask, values: Vector) -> tuple[Vector, Vector]:
        """The end of the step with ``nodes`` led to ``values``, and the force that this took."""


class ObstacleMethod(ABC):
    """Solves u_t = F(u) + force, where u ≥ floor, force ≥ 0, and one of them is tight at each node.

    It sees the stepper only through a `Trial`, so it works with every stepper.
    """

    @abstractmethod
    def constrain(self, trial: Trial, floor: Vector, force: Vector) -> tuple[Vector, Vector]:
        """The solution at the end of the step, and the obstacle's force there.

        Parameters
        ----------
        trial
            Takes the step.
        floor
            The obstacle at the end of the step.
        force
            The force that this method returned for the step before; zero at first.
        """
