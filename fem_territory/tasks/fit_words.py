"""What a fit shows, and where it should be doubted, in words."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtr

from fem_territory.analysis.autocorrelation import Clock, effective_size
from fem_territory.domain.space_use import SpaceUse
from fem_territory.habitat.dens import DENS, FIXES, Setting
from fem_territory.habitat.evaluated import place
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import first_few

type Leads = Callable[[int, int], tuple[float, float] | None]
"""By how much one model beats another on held-out time, with the standard error."""

TOO_SHARP = (
    "The borders in the data are sharper than the mesh, so the estimate of avoidance says only "
    "that it is large, and has no upper limit; for more, lower domain.mesh_size."
)

_SAME = 1e-4  # In log density. The optimiser leaves scores this uncertain.
_CLEAR = 2.0  # Standard errors.
_SHORT = 5.0  # Effective fixes.
_CHANCE = 0.01
_LOPSIDED = 1.5  # Standard errors of the mean places, all together.
_UNLIKELY = 25.0  # In log density, below the peak.


def verdict(
    estimates: Mapping[str, Any], models: Sequence[Mapping[str, Any]], leads: Leads, groups: int
) -> list[str]:
    """A term has support if its interval leaves out 0."""
    homing, avoidance, fitted = estimates["homing"], estimates["avoidance"], len(models) - 3
    lines = ["The data support homing."]
    if not homing["low"]:
        either = homing["value"] and not avoidance["low"] and groups > 1
        lines = [
            "The data cannot tell homing from avoidance: the interval of each includes 0."
            if either
            else "The data give no support to homing: its interval includes 0."
        ]
    if groups == 1:
        lines.append("One group has nobody to avoid, so the data say nothing of avoidance.")
    elif avoidance["low"] and (lead := leads(fitted, fitted + 1)) and lead[0] < 0:
        # Ranges with lighter tails than homing gives are fitted better with any further pull.
        lines.append(
            "Avoidance improves the fit, but that does not show that the groups avoid each other: "
            "bivariate normals, which know no neighbours, predict held-out time better. The term "
            "may only be trimming the ranges' far tails."
        )
    elif avoidance["low"]:
        lines.append(f"The data support avoidance{_unless(leads(1, 0))}.")
    elif np.isinf(avoidance["high"]):
        lines.append(
            "The data give no support to avoidance, but rule none out either: the groups meet too "
            "little, or the tracks are too short."
        )
    else:
        reason = "its interval includes 0" if avoidance["value"] else "it fits to 0"
        lines.append(f"The data give no support to avoidance: {reason}.")
    for name, one in estimates["preference"].items():
        if one["low"] > 0 or one["high"] < 0:
            way, doubt = "higher" if one["low"] > 0 else "lower", _unless(leads(fitted, fitted - 1))
            limitless = (
                " They set no limit to it." * np.isinf([one["low"], one["high"]]).any().item()
            )
            lines.append(f"The data support a preference for {way} '{name}'{doubt}.{limitless}")
        elif np.isinf([one["low"], one["high"]]).any():
            lines.append(f"The data give no estimate for '{name}': its interval is open.")
        else:
            lines.append(f"The data give no support to a preference for higher or lower '{name}'.")
    return lines + _on_held_out(models, fitted, leads)


def _on_held_out(models: Sequence[Mapping[str, Any]], fitted: int, leads: Leads) -> list[str]:
    """The fitted model against its best rival. One with the same rates is no rival."""
    found = {k: pair for k in range(len(models)) if (pair := leads(fitted, k))}
    same = [k for k in range(fitted) if _rates(models[k]) == _rates(models[fitted])]
    rivals = [k for k, (lead, _) in found.items() if abs(lead) > _SAME and k not in same]
    if not rivals:
        return []
    lead, error = found[rival := min(rivals, key=lambda k: found[k])]
    name = models[rival]["name"]
    outcome = f"beats '{name}', the next best," if lead > 0 else f"loses to '{name}'"
    return [
        f"On held-out time the fitted model {outcome} by {abs(lead):.2g} ± {error:.2g} in log "
        f"density a fix{'' if abs(lead) > _CLEAR * error else ', which may be chance'}."
    ]


def _rates(model: Mapping[str, Any]) -> list[float]:
    """Those that homing alone lacks."""
    return [model["rates"]["avoidance"], *model["rates"]["preference"].values()]


def _unless(lead: tuple[float, float] | None) -> str:
    return ", though adding it does not help on held-out time" * (
        lead is not None and lead[0] <= _SAME
    )


def on_the_tracks(setting: Setting, clock: Clock) -> list[str]:
    notes, names = [], setting.names
    if short := [name for name, size in zip(names, clock.effective, strict=True) if size < _SHORT]:
        notes.append(
            f"The fixes of {first_few(short)} are worth under {_SHORT:g} independent ones: the "
            "track is too short to show a range, or the range moved. Intervals may be too narrow."
        )
    notes += [
        f"{first_few([names[k] for k in company])} move together, so their fixes count as one "
        f"series. If they are one pack, and so no rivals, list them in {FIXES}.groups."
        for company in clock.companies
        if len(company) > 1
    ]
    if setting.tracks[0][0].times is None:
        tracks = [track.places for own in setting.tracks for track in own if len(track.places) > 20]
        if sum(map(effective_size, tracks)) < sum(map(len, tracks)) / 2:
            notes.append(
                "The fixes have no times, so they count as independent; yet each is near the one "
                f"before. If they are tracks, the intervals are too narrow: give {FIXES}.time."
            )
    return notes


def on_the_groups(setting: Setting, clock: Clock, influences: Sequence[Floats]) -> list[str]:
    """A note if some groups pull at homing by more than chance would."""
    variances, freedom = clock.variances(influences)
    pulls = np.array([sum(influences[k].sum() for k in own) for own in clock.companies])
    pulls -= pulls.sum() / len(pulls)
    chances = 2 * stdtr(freedom, -np.abs(pulls) / np.sqrt(variances + 1e-300))
    unlike = [clock.companies[k] for k in np.flatnonzero(chances < _CHANCE / len(pulls))]
    if not unlike:
        return []
    return [
        "The groups differ in the size of their ranges by more than the model allows "
        f"({first_few([setting.names[k] for own in unlike for k in own])} most clearly). The "
        "intervals are for the rates that suit these groups best, and not for a population."
    ]


def on_far_fixes(setting: Setting, logs: Sequence[Floats], peaks: Floats) -> list[str]:
    depths = [peak - own for peak, own in zip(peaks, logs, strict=True)]
    if not (count := sum(int((own > _UNLIKELY).sum()) for own in depths)):
        return []
    group = int(np.argmax([own.max() for own in depths]))
    where = place(setting.fixes[group][depths[group].argmax()])
    return [
        f"The fitted ranges all but rule out {count:,} of the fixes, which therefore weigh heavily "
        f"(most of all that of {setting.names[group]} at {where}). Check for errors and excursions."
    ]


def on_the_dens(use: SpaceUse, clock: Clock) -> list[str]:
    """A range whose mean is not its den cannot match fixes whose mean is."""
    shifts = np.linalg.norm(
        (use.densities.T * use.nodes.weights) @ use.nodes.points - use.dens, axis=1
    )
    spreads = np.array([np.sqrt(own.var(axis=0).sum()) for own in use.fixes])
    squares = 2 * np.array(clock.effective) * (shifts / spreads) ** 2
    if squares.sum() < _LOPSIDED**2:
        return []
    off = [use.names[k] for k in np.flatnonzero(squares >= squares.mean() / 2)]
    return [
        f"The fitted range of {first_few(off)} is lopsided, so the mean of the fixes is a poor "
        f"stand-in for the den. That may bias the rates beyond their intervals; give {DENS}."
    ]
