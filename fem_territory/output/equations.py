"""The equations that a scenario stands for, as text for the summary and the report."""

from collections.abc import Iterable, Mapping
from typing import Any

from fem_territory.model.equations import PAPER

# Each flux J enters as −∇·J.
_TAXIS = {
    "prey.predator_taxis": " + ∇·(predator_taxis u ∇Σ_j w_j)",
    "packs.prey_taxis": " − ∇·(prey_taxis w_i ∇u)",
    "packs.rival_taxis": " + ∇·(rival_taxis w_i ∇Σ_{j≠i} w_j)",
}


def equations_of(scenario: Mapping[str, Any], varied: Iterable[str] = ()) -> dict[str, Any]:
    """For a stored scenario, and the keys that a continuation or a sweep gives other values.

    One that was stored without ``[model]`` had the paper's terms.
    """
    varied = list(varied)
    tables = (table for table in ("prey", "packs") if table in scenario)
    given = {f"{table}.{key}": one for table in tables for key, one in scenario[table].items()}
    in_use = [*varied, *(key for key, one in given.items() if not _is_zero(one))]

    def taxis(table: str) -> str:
        keys = (key for key in _TAXIS if any(one.startswith(key) for one in in_use))
        return "".join(_TAXIS[key] for key in keys if key.startswith(table))

    constants = scenario.get("constants", {}).items()
    return {
        "prey": f"∂u/∂t = ∇·(D ∇u){taxis('prey')} + prey_growth u − Σ_i response_i w_i",
        "packs": f"∂w_i/∂t = ∇·(d_i ∇w_i){taxis('packs')} + pack_growth_i w_i",
        **PAPER,
        **scenario.get("model", {}),
        "constants": {k: "varied" if f"constants.{k}" in varied else one for k, one in constants},
    }


def _is_zero(value: Any) -> bool:
    return all(map(_is_zero, value)) if isinstance(value, list) else value == 0
