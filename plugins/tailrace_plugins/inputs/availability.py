"""Offers that come and go (Mohseni Taheri, section 2.5.1)."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from tailrace import Context, Evolution, Floats, Integers, Metric, Results, SeriesName, StudyError, setting
from tailrace_plugins.by_name import ByName
from tailrace_plugins.inputs.evolving import EvolvingInput


class Availability(EvolvingInput):
    """Some offers, each of which is there (1) or not (0) at a stage, independently of all else.

    Each is an input, named like "available 20". At the first stage, an offer is there if that is the likelier.
    """

    name = "availability"

    called: str = setting("available", description="What the inputs' names begin with", min_length=1)
    chances: ByName[SeriesName | Annotated[float, Field(ge=0, le=1)]] = setting(
        description="By offer, its chance, or a series of 0 and 1 to fit that to", min_length=1
    )
    shift: float = setting(0.0, description="Is added to every chance")

    def _evolution(self, context: Context) -> tuple[Evolution, str, Results]:
        chances = {offer: self.shift + self._chance(offer, context) for offer in self.chances}
        for offer in (offer for offer, chance in chances.items() if not -1e-12 <= chance <= 1 + 1e-12):
            raise StudyError(f"this takes the chance of {offer} to {chances[offer]:g}.", setting="shift")
        own = np.clip(list(chances.values()), 0, 1)
        metrics = {f"chance_{offer}": Metric(chance, "", "Of being on offer") for offer, chance in chances.items()}
        return (
            _Offers([f"{self.called} {offer}" for offer in chances], np.where(own > 0.5, 1.0, 0.0), len(own), own),
            "",
            Results(metrics),
        )

    def _chance(self, offer: str, context: Context) -> float:
        given = self.chances[offer]
        if not isinstance(given, SeriesName):
            return given
        values = context.series[given].values
        if not np.isin(values[~np.isnan(values)], (0, 1)).all():
            raise StudyError("this series must hold only 0 and 1.", setting=f"chances.{offer}")
        return float(np.nanmean(values))


@dataclass(eq=False)
class _Offers(Evolution):
    names: list[str]
    initial: Floats
    shocks: int
    chances: Floats

    def advance(self, stage: int, values: Floats, shocks: Floats) -> Floats:
        from scipy.special import ndtri

        return np.asarray(0 * values + (shocks < ndtri(self.chances)))

    def mean(self, which: int, stage: Integers, values: Floats, ahead: Integers) -> Floats:
        return np.where(ahead == 0, values[..., which], self.chances[which])
