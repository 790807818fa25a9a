"""The ``[ranges]`` table: groups that keep to their dens, and avoid each other's scent marks."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import PlainValidator, model_validator

from fem_territory.runtime.checks import BadKey, number
from fem_territory.runtime.errors import suggestion
from fem_territory.scenario.base import NonNegative, Table, named
from fem_territory.scenario.sections import Centres, Fixes
from fem_territory.scenario.sources import Field, covariate


class Ranges(Table):
    """The steady use of space u_i by each group, with ∫u_i = 1 and no flux through the edge:

        0 = ∇·( ∇u_i − u_i [ (homing + avoidance Σ_{j≠i} p_j) e_i + ∇ Σ_k b_k z_k ] )
        p_i = u_i (1 + over_marking Σ_{j≠i} p_j)

    e_i is the unit vector towards the den, and p_i the group's scent. ``habitat`` names the
    covariates z_k, and ``preference`` gives each its b_k, which is 0 by default.

    ``dens`` default to the mean of each group's ``relocations``, and go with the groups in order of
    name. For a fit, ``homing``, ``avoidance`` and ``preference`` are only first guesses.
    """

    dens: Centres | None = None
    relocations: Fixes | None = None
    homing: NonNegative = 0.0
    avoidance: NonNegative = 0.0
    over_marking: NonNegative = 0.0
    habitat: Annotated[
        Mapping[str, Field], PlainValidator(lambda value: named(covariate, value))
    ] = {}
    preference: Annotated[
        Mapping[str, float], PlainValidator(lambda value: named(number, value))
    ] = {}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.dens is None and self.relocations is None:
            raise ValueError("has no groups; give dens = [[x, y], ...], or relocations")
        for name in self.preference.keys() - self.habitat.keys():
            remedy = suggestion(name, self.habitat) if self.habitat else "add it to ranges.habitat"
            raise BadKey(f"preference.{name}", f"is for no covariate; {remedy}")
        return self
