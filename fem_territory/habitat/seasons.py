"""The values at any time of the rates that change with it."""

from dataclasses import replace
from typing import Any

import numpy as np

from fem_territory.habitat.fields import check_values
from fem_territory.habitat.habitat import Season
from fem_territory.model.rates import Rates
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError


def in_season(
    season: Season, points: Floats, time: float, capacity: Floats | None = None
) -> float | Floats:
    """A number, or the values at the points. ``capacity`` is K there at any other time."""
    spatial = len(season.formula.names) > 1
    flat = points.reshape(-1, points.shape[-1]) if spatial else np.zeros((1, 0))
    values = season.formula(flat, time)
    check_values(values, season.key, lambda index: flat[index], time)
    if season.name == "capacity" and ((values == 0) != (capacity == 0)).any():
        raise InputError(
            f"{season.key}: is 0 at some times and not at others (t = 0 and {time:.6g}), and no "
            "prey survives K = 0; keep it above 0, or make model.prey_growth negative instead"
        )
    return values.reshape(points.shape[:-1]) if spatial else float(values[0])


def rates_at(rates: Rates, seasons: tuple[Season, ...], points: Floats, time: float) -> Rates:
    arrays: dict[str, Floats] = {}
    for season in seasons:
        if season.name in rates.arrays:
            if season.name not in arrays:
                arrays[season.name] = rates.arrays[season.name].copy()
            now = in_season(season, points, time, rates.capacity[:, 0])
            # A slice, since one column may stand for all packs.
            columns = slice(season.columns.start, season.columns.stop)
            arrays[season.name][:, columns] = np.reshape(now, (-1, 1))
    return rates.changed(arrays)


def motion_at[T: Any](holder: T, corners: Floats, time: float) -> T:
    """A habitat, or a rank's part of one, with the diffusion and taxis of a time.

    ``corners`` holds the places of the nodes of its cells.
    """
    lists = {
        name: list(each) for name, each in {"diffusion": holder.diffusion, **holder.taxis}.items()
    }
    for season in holder.seasons:
        if season.name in lists:
            value, columns = in_season(season, corners, time), season.columns
            lists[season.name][columns.start : columns.stop] = [value] * len(columns)
    motion = {name: tuple(each) for name, each in lists.items()}
    return replace(holder, diffusion=motion.pop("diffusion"), taxis=motion)
