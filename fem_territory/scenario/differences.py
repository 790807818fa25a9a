"""The keys at which two stored scenarios differ."""

from collections.abc import Iterator, Mapping
from typing import Any

from fem_territory.scenario.sections import PER_PACK
from fem_territory.scenario.whole import Scenario, resolved

_FEW = 5


def differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Rows of ``key``, ``before`` and ``after``, with None for a key that is not set.

    A key that an older version did not store counts as its default.
    """
    defaults = resolved(Scenario(domain={"interval": (0, 1)}, packs={}, time={"end": 1}))
    del defaults["domain"]["interval"], defaults["time"]["end"]
    filled = (
        defaults
        | dict(own)
        | {k: v | own.get(k, {}) for k, v in defaults.items() if type(v) is dict}
        for own in (before, after)
    )
    return [{"key": key[1:], "before": a, "after": b} for key, a, b in _walk("", *filled)]


def _walk(key: str, a: Any, b: Any) -> Iterator[tuple[str, Any, Any]]:
    if a == b:
        return
    if isinstance(a, dict) and isinstance(b, dict):
        for name in a | b:
            yield from _walk(f"{key}.{name}", a.get(name), b.get(name))
    elif key in (".events", ".barriers"):
        a, b = a or [], b or []
        # Those in both are passed over, wherever they stand in the list.
        old, new = ({k: x for k, x in enumerate(p) if x not in q} for p, q in ((a, b), (b, a)))
        for k in sorted(old | new):
            yield from _walk(f"{key}.{k}", old.get(k), new.get(k))
    else:
        yield from _by_pack(key, a, b)


def _by_pack(key: str, a: Any, b: Any) -> list[tuple[str, Any, Any]]:
    """Where a few packs alone differ, each under its own key."""
    lengths = {len(one) for one in (a, b) if isinstance(one, list)}
    if len(lengths) == 1 and key.removeprefix(".packs.") in (*PER_PACK, "centres", "lonlat"):
        count = lengths.pop()
        old, new = (one if isinstance(one, list) else [one] * count for one in (a, b))
        found = [(f"{key}.{k}", old[k], new[k]) for k in range(count) if old[k] != new[k]]
        if len(found) <= min(_FEW, count - 1):
            return found
    return [(key, a, b)]
