"""Which case to choose: the cost of each unit of risk that a case removes, and which cases are dominated."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from tailrace._model.estimate import Estimate
from tailrace._model.sources import measure_of, source_of
from tailrace._model.trade_off import TradeOff, is_hindsight
from tailrace._model.words import capitalised, choice_in_words, in_words, source_in_words
from tailrace._report.comparison import mean_of
from tailrace._report.numbers import estimate, rounded
from tailrace._report.result import StudyResult
from tailrace._report.text import Grid
from tailrace_store.records import Table, Trial

_MOST_TRIALS = 8
# The fewest differences, all of one sign, that a two-sided sign test finds significant at 5 %.
_CLEAR_BY_SIGN = 6


@dataclass(frozen=True)
class Option:
    """A case, compared with the baseline.

    `extra` is the added cost and `removed` the reduction in risk, signed as costs even if the metrics are rewards.
    `is_bound` marks a perfect-foresight case.
    """

    name: str
    cost: Estimate
    risk: Estimate | None
    extra: Estimate
    removed: Estimate | None
    is_safer: bool
    is_bound: bool

    @property
    def price(self) -> float | None:
        """The extra cost of each unit of risk that is removed."""
        return self.extra.value / self.removed.value if self.is_safer and self.removed and not self.is_bound else None


@dataclass(frozen=True)
class Choice:
    """The cases to choose from. The first of the `options` is the baseline.

    `dominated` maps each dominated case to a case that dominates it. A perfect-foresight bound is shown last, and
    cannot be chosen. If the options are a search's trials, `chosen` is the search's choice.
    """

    trials: Mapping[str, Trial]
    trade_off: TradeOff
    options: list[Option]
    dominated: dict[str, str]
    chosen: Trial | None

    @classmethod
    def of(cls, result: StudyResult) -> "Choice | None":
        """The choice among the cases or, if there is only one, among the trials on its search's frontier."""
        trials = {case: trial for case, trial in result.trials.items() if trial.status == "done"}
        trade_off, chosen = TradeOff.of(trials.values()), None
        if len(trials) < 2 and len(result.searches) == 1:
            (search,) = result.searches.values()
            trade_off, chosen = TradeOff.of_search(search), search.chosen
            efficient = (
                trade_off.frontier(search.compared) if trade_off.risk and not search.settings["baseline"] else []
            )
            shown = efficient[:: math.ceil(len(efficient) / _MOST_TRIALS) or 1]
            trials = {
                choice_in_words(candidate, short=True): candidate
                for candidate in efficient
                if candidate is search.chosen or any(candidate is each for each in shown)
            }
        options = list(_options(dict(sorted(trials.items(), key=lambda item: is_hindsight(item[1]))), trade_off))
        return cls(trials, trade_off, options, _dominated(options), chosen) if len(options) > 1 else None

    @property
    def best_buy(self) -> Option | None:
        """The case that removes risk at the lowest price, of those that are not dominated."""
        priced = [option for option in self.options if option.price is not None and option.name not in self.dominated]
        return min(priced, key=lambda option: option.price or 0.0, default=None)

    @property
    def cheapest(self) -> Option:
        return min(self.options, key=lambda option: (option.is_bound, option.extra.value))

    @property
    def has_rivals(self) -> bool:
        """Whether at least two implementable cases compete besides the baseline."""
        return sum(not option.is_bound for option in self.options) > 2

    @property
    def price_unit(self) -> str:
        """The unit of cost per unit of risk. A span that both share cancels, as in "EUR per MWh"."""
        first = self.options[0]
        cost, risk = first.cost.unit, first.risk.unit if first.risk else ""
        for mark in (" over ", "/"):
            if mark in cost and cost.rpartition(mark)[2] == risk.rpartition(mark)[2] and mark in risk:
                cost, risk = cost.rpartition(mark)[0], risk.rpartition(mark)[0]
                break
        return f"{cost} per {risk or 'unit'}".strip()

    def verdict(self, option: Option) -> str:
        labels = ["baseline"] * (option is self.options[0])
        if option.is_bound:
            labels.append("a bound, with foresight")
        elif other := self.dominated.get(option.name):
            dominant = next(each for each in self.options if each.name == other)
            pairs = ((option.cost, dominant.cost), (option.risk, dominant.risk))
            is_clear = any(
                mine and rival and (mine.differs_from(rival) or mine.only_way_from(rival)) for mine, rival in pairs
            )
            labels.append(f"dominated by {other}" + ", within the error" * (not is_clear))
        elif option is self.best_buy:
            labels.append("best buy" if self.has_rivals else "safer")
        elif option.removed is None and option is self.cheapest:
            labels.append("best")
        elif option.removed and not (labels or option.is_safer):
            is_riskier = option.removed.value < -option.removed.margin()
            labels.append("cheaper, but riskier" if is_riskier else "not clearly safer")
        return ", ".join(labels + ["chosen"] * (self.trials[option.name] is self.chosen))

    def grid(self) -> Grid:
        """The one small table that a report opens with."""
        first, trade_off = self.options[0], self.trade_off
        header = [
            "case",
            f"{in_words(measure_of(trade_off.cost))}{_unit_line(first.cost.unit)}",
            "change\n± 95 % interval",
        ]
        if first.risk:
            header += [f"{in_words(measure_of(str(trade_off.risk)))}{_unit_line(first.risk.unit)}", header[-1]]
            header.append(f"price of the risk removed{_unit_line(self.price_unit)}")
        rows = []
        for option in self.options:
            row = [option.name]
            for level, base in ((option.cost, first.cost), (option.risk, first.risk)):
                if level and base:
                    value, margin = (level - base).value, (level - base).margin()
                    change = (
                        estimate(value, margin, signed=True)
                        if margin
                        else "+" * (value > 0) + rounded(value, short=True)
                    )
                    row += [rounded(level.value, short=True), "" if option is first else change]
            price = "" if option.price is None else rounded(option.price, short=True) if option.price > 0 else "free"
            rows.append([*row, *[price] * bool(first.risk), self.verdict(option)])
        title = capitalised(source_in_words(source_of(trade_off.cost), self.trials.values()))
        return Grid(title, [*header, ""], rows, range(1, len(header)))

    def table(self) -> Table:
        """The contents of `grid` at full precision, for a workbook."""
        options, first = self.options, self.options[0]
        columns: dict[str, tuple[Sequence[Any], str]] = {
            "case": ([option.name for option in options], ""),
            self.trade_off.cost: ([option.cost.value for option in options], first.cost.unit),
            "extra cost": ([option.extra.value for option in options], first.cost.unit),
            "its 95 % margin": ([option.extra.margin() for option in options], first.cost.unit),
        }
        if first.risk:
            columns |= {
                str(self.trade_off.risk): ([option.risk and option.risk.value for option in options], first.risk.unit),
                "risk removed": ([option.removed and option.removed.value for option in options], first.risk.unit),
                "that 95 % margin": (
                    [option.removed and option.removed.margin() for option in options],
                    first.risk.unit,
                ),
                "price of the risk removed": ([option.price for option in options], self.price_unit),
            }
        columns["verdict"] = [self.verdict(option) for option in options], ""
        return Table(
            {name: cells for name, (cells, _) in columns.items()}, {name: unit for name, (_, unit) in columns.items()}
        )


def _unit_line(unit: str) -> str:
    return f"\n({unit})" if unit else ""


def _options(trials: Mapping[str, Trial], trade_off: TradeOff) -> Iterator[Option]:
    """The cases whose cost and risk are both finite, and in the same units as the baseline's."""
    names = list(filter(None, (trade_off.cost, trade_off.risk)))
    base: list[Estimate] = []
    for case, trial in trials.items():
        means = [mean for name in names if (mean := mean_of(trial, name)) and math.isfinite(mean.value)]
        if len(means) < len(names) or any(
            of_case.unit != of_base.unit for of_case, of_base in zip(means, base, strict=False)
        ):
            continue
        base = base or means
        worse = [
            of_base - of_case if trade_off.is_reward(trial, name) else of_case - of_base
            for name, of_case, of_base in zip(names, means, base, strict=True)
        ]
        option = Option(case, means[0], None, worse[0], None, False, is_hindsight(trial))
        if trade_off.risk:
            is_clear = means[1].differs_from(base[1]) or abs(means[1].only_way_from(base[1])) >= _CLEAR_BY_SIGN
            option = replace(option, risk=means[1], removed=-worse[1], is_safer=bool(is_clear) and worse[1].value < 0)
        yield option


def _dominated(options: list[Option]) -> dict[str, str]:
    """Each case that is Pareto-dominated in its means, with the cheapest case that dominates it."""
    points = {
        option.name: (option.extra.value, -option.removed.value)
        for option in options
        if option.removed and not option.is_bound
    }
    better = {
        name: [
            other for other, rival in points.items() if rival != point and rival[0] <= point[0] and rival[1] <= point[1]
        ]
        for name, point in points.items()
    }
    return {name: min(others, key=points.__getitem__) for name, others in better.items() if others}
