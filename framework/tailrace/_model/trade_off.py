"""Which metrics stand for cost and for risk, and which trials are worth their cost."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from tailrace._model.estimate import Estimate
from tailrace._model.sources import ResultSource, measure_of, source_of
from tailrace_store.records import Metric, SearchResult, Trial

HINDSIGHT = "hindsight"
"""The metric that a run has if nobody could follow its policy."""


def is_hindsight(trial: Trial) -> bool:
    return HINDSIGHT in trial.runs[0].estimates


def headlines(trials: Iterable[Trial]) -> dict[str, Metric]:
    """Each as the first trial that has it gives it."""
    found: dict[str, Metric] = {}
    for trial in trials:
        for name, metric in trial.runs[0].estimates.items():
            if metric.headline and trial.status == "done":
                found.setdefault(name, metric)
    return found


def main_source(trials: Sequence[Trial]) -> str:
    """The first source that tried the policies on paths, or else the first.

    One that all the trials have is preferred, and then the stress that is called "reference".
    """
    metrics = headlines(trials)
    done = [trial for trial in trials if trial.status == "done"]

    def rank(name: str) -> tuple[bool, ...]:
        runs = [trial.runs[0] for trial in done if name in trial.runs[0].estimates]
        is_reference = ResultSource.of(runs[0], name).stress == ResultSource.REFERENCE
        return len(runs) < len(done), not source_of(name), not is_reference, not metrics[name].samples

    return source_of(min(metrics, key=rank, default=""))


@dataclass(frozen=True)
class TradeOff:
    """The names of two metrics. `risk` is None if the runs have nothing to set against their cost."""

    cost: str
    risk: str | None
    _rewards: Mapping[str, bool] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, trials: Iterable[Trial], cost: str = "") -> "TradeOff":
        """The cost, by default that of the main source or else its first headline, against the first other headline
        figure from the same."""
        done = [trial for trial in trials if trial.status == "done"]
        source = source_of(cost) or main_source(done)
        own = [name for name in headlines(done) if source_of(name) == source]
        shared = [name for name in own if all(name in trial.runs[0].estimates for trial in done)]
        usual = [name for name in own if measure_of(name) in ("cost", "reward")]
        cost = cost or next(iter([*usual, *own]), "objective")
        # A source that counts no money, such as a test of predictions, has nothing to trade.
        others = [name for name in shared if name != cost and name not in usual] if usual else []
        return cls(cost, next(iter(others), None))

    @classmethod
    def of_search(cls, search: SearchResult) -> "TradeOff":
        cost, by, risk, maximise = (search.settings[key] for key in ("cost", "by", "risk", "maximise"))
        risk = risk or (by if by != cost else cls.of(search.compared, cost).risk)
        return cls(cost, risk, {} if maximise is None else {by: maximise})

    def frontier(self, trials: Iterable[Trial]) -> list[Trial]:
        """The trials that no other beats on one metric and matches on the other, from the cheapest to the safest.

        Perfect foresight is left out, unless there is nothing else.
        """
        done = [trial for trial in trials if trial.status == "done"]
        points = [
            (self._badness(trial, self.cost), self._badness(trial, self.risk or self.cost), trial)
            for trial in [trial for trial in done if not is_hindsight(trial)] or done
        ]
        efficient, safest = [], math.inf
        for _, risk, trial in sorted(
            (point for point in points if not math.isnan(point[0])), key=lambda point: point[:2]
        ):
            if risk < safest:
                efficient.append(trial)
                safest = risk
        return efficient

    def is_reward(self, trial: Trial, name: str) -> bool:
        """Whether more of a metric is better."""
        return self._rewards.get(name, trial.runs[0].estimates[name].reward)

    def _badness(self, trial: Trial, name: str) -> float:
        return Estimate.of(trial.runs, name).value * (-1 if self.is_reward(trial, name) else 1)
