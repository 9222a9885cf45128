"""A solution as an xarray Dataset."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from opframe.arrays import Array
from opframe.errors import InputError
from opframe.space.grid import Grid

if TYPE_CHECKING:
    import xarray


def dataset(
    grid: Grid, times: Array, values: Array, quantity: str, settings: Mapping[str, Any]
) -> "xarray.Dataset":
    try:
        import xarray
    except ImportError:
        raise InputError("to_xarray needs xarray; install it, or opframe's extra xarray") from None

    fields = dict(zip(grid.species, values.swapaxes(0, 1), strict=True)) if grid.species else {}
    fields = fields or {quantity: values}
    coordinates: dict[str, Any] = {"time": times}
    for k in grid._space:
        axis = grid.axes[k]
        # An axis may explain its name in brackets, and may have none or a taken one.
        name = axis.name.partition(" (")[0]
        name = name if name and name not in {*coordinates, *fields} else f"axis_{k}"
        notes = {"long_name": axis.name, "period": axis.period}
        coordinates[name] = name, axis.nodes, {key: note for key, note in notes.items() if note}
    # As text, since a NetCDF file takes no nested or empty attributes.
    attributes = {"settings": json.dumps(settings, default=str)}
    variables = {name: (list(coordinates), field) for name, field in fields.items()}
    return xarray.Dataset(variables, coordinates, attributes)
