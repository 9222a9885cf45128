"""Time steppers and splittings."""

from schemes.split.composition import Lie, Strang
from schemes.split.craig_sneyd import CraigSneyd, ModifiedCraigSneyd
from schemes.split.douglas import Douglas
from schemes.split.hundsdorfer_verwer import HundsdorferVerwer
from schemes.split.mixed import SchemeA, SchemeB, Spl2
from schemes.splittings.direction import ByDirection
from schemes.splittings.offset import ByOffset
from schemes.splittings.whole import NoSplitting
from schemes.unsplit.expm import Expm
from schemes.unsplit.heun import Heun
from schemes.unsplit.pade import Pade
from schemes.unsplit.theta import CrankNicolson, ExplicitEuler, ImplicitEuler, Theta
from schemes.unsplit.tr_bdf2 import TRBDF2
from schemes.wrappers.adaptive import Adaptive
from schemes.wrappers.rannacher import Rannacher
from schemes.wrappers.richardson import Richardson

__all__ = [
    "TRBDF2",
    "Adaptive",
    "ByDirection",
    "ByOffset",
    "CraigSneyd",
    "CrankNicolson",
    "Douglas",
    "ExplicitEuler",
    "Expm",
    "Heun",
    "HundsdorferVerwer",
    "ImplicitEuler",
    "Lie",
    "ModifiedCraigSneyd",
    "NoSplitting",
    "Pade",
    "Rannacher",
    "Richardson",
    "SchemeA",
    "SchemeB",
    "Spl2",
    "Strang",
    "Theta",
]
