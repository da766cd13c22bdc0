"""Bernoulli availability of offers (Mohseni Taheri, section 2.5.1)."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from tailrace import Context, Evolution, Floats, Integers, Metric, Results, SeriesName, StudyError, setting
from tailrace_plugins.by_name import ByName
from tailrace_plugins.inputs.evolving import EvolvingInput


class Availability(EvolvingInput):
    """Independent Bernoulli variables that say whether each offer is available (1) or not (0) at a stage.

    Each offer is an input, named like "available 20". A probability that is fitted to a series is its sample mean, the
    maximum-likelihood estimate. At the first stage, an offer is available if its probability exceeds 0.5.
    """

    name = "availability"

    called: str = setting("available", description="The prefix of the inputs' names", min_length=1)
    chances: ByName[SeriesName | Annotated[float, Field(ge=0, le=1)]] = setting(
        description="By offer, the probability that it is available, or a series of 0 and 1 to estimate that from",
        min_length=1,
    )
    shift: float = setting(0.0, description="An amount added to every probability, for sensitivity analysis")

    def _evolution(self, context: Context) -> tuple[Evolution, str, Results]:
        probabilities = {offer: self.shift + self._probability(offer, context) for offer in self.chances}
        if invalid := [offer for offer, each in probabilities.items() if not -1e-12 <= each <= 1 + 1e-12]:
            raise StudyError(
                f"this takes the probability of {invalid[0]} to {probabilities[invalid[0]]:g}, outside 0 to 1.",
                setting="shift",
            )
        clipped = np.clip(list(probabilities.values()), 0, 1)
        metrics = {
            f"chance_{offer}": Metric(probability, "", "The probability that the offer is available")
            for offer, probability in probabilities.items()
        }
        names = [f"{self.called} {offer}" for offer in probabilities]
        return _Offers(names, np.where(clipped > 0.5, 1.0, 0.0), len(clipped), clipped), "", Results(metrics)

    def _probability(self, offer: str, context: Context) -> float:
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
    probabilities: Floats

    def advance(self, stage: int, values: Floats, shocks: Floats) -> Floats:
        from scipy.special import ndtri

        return np.asarray(0 * values + (shocks < ndtri(self.probabilities)))

    def mean(self, which: int, stage: Integers, values: Floats, ahead: Integers) -> Floats:
        return np.where(ahead == 0, values[..., which], self.probabilities[which])
