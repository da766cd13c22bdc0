"""Which metrics stand for cost and for risk, and the efficient frontier between them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from tailrace._model.estimate import Estimate
from tailrace._model.sources import COST_WITH_END_VALUE, ResultSource, measure_of, source_of
from tailrace_store.records import Metric, SearchResult, Trial

HINDSIGHT = "hindsight"
"""The metric that marks a run whose policy has perfect foresight, and so is only a bound."""


def is_hindsight(trial: Trial) -> bool:
    return HINDSIGHT in trial.runs[0].estimates


def headlines(trials: Iterable[Trial]) -> dict[str, Metric]:
    """The headline metrics of some trials, each taken from the first trial that has it."""
    found: dict[str, Metric] = {}
    for trial in trials:
        for name, metric in trial.runs[0].estimates.items():
            if metric.headline and trial.status == "done":
                found.setdefault(name, metric)
    return found


def main_source(trials: Sequence[Trial]) -> str:
    """The prefix of the metrics that a report leads with.

    In order, it prefers a source that all trials have, an evaluator, the reference stress, and one with samples.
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
    """The two metrics that a study trades against each other.

    Attributes:
        cost: The name of the cost, or of the reward.
        risk: The name of the risk metric, or None if the runs have none.

    Example:
        >>> result = tailrace.run("thermal-demo", cases=["neutral", "cvar-90"])
        >>> tailrace.TradeOff.of(result.trials.values())
        TradeOff(cost='backtest.cost', risk='backtest.curtailed_energy')
    """

    cost: str
    risk: str | None
    _rewards: Mapping[str, bool] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, trials: Iterable[Trial], cost: str = "") -> "TradeOff":
        """Pair a `cost`, by default the main evaluator's, with the first other headline metric from the same source."""
        done = [trial for trial in trials if trial.status == "done"]
        source = source_of(cost) or main_source(done)
        names = [name for name in headlines(done) if source_of(name) == source]
        shared = [name for name in names if all(name in trial.runs[0].estimates for trial in done)]
        usual = [name for name in names if measure_of(name) in ("cost", "reward", COST_WITH_END_VALUE)]
        # Without the terminal value, a policy that keeps more in storage would look dearer than it is.
        whole = [name for name in shared if measure_of(name) == COST_WITH_END_VALUE]
        cost = cost or next(iter([*whole, *usual, *names]), "objective")
        # A source that counts no money, such as a test of predictions, has nothing to trade.
        others = [name for name in shared if name != cost and name not in usual] if usual else []
        return cls(cost, next(iter(others), None))

    @classmethod
    def of_search(cls, search: SearchResult) -> "TradeOff":
        """The trade-off that a search's settings ask for."""
        cost, by, risk, maximise = (search.settings[key] for key in ("cost", "by", "risk", "maximise"))
        risk = risk or (by if by != cost else cls.of(search.compared, cost).risk)
        return cls(cost, risk, {} if maximise is None else {by: maximise})

    def frontier(self, trials: Iterable[Trial]) -> list[Trial]:
        """The Pareto-efficient trials, from the cheapest to the safest.

        Trials with perfect foresight are left out, unless there are no others.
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
