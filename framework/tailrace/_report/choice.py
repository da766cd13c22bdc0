"""Which case to choose: what each pays for the risk that it removes, and which are dominated."""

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
# So many paths that all differ one way would do so by chance less than one time in twenty.
_CLEAR_BY_SIGN = 6


@dataclass(frozen=True)
class Option:
    """A case against the baseline. `extra` and `removed` have the signs of a cost and of a risk, even for rewards."""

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
    """The first of the `options` is the baseline. `dominated` gives each case that is, and one that dominates it.

    Perfect foresight is shown last, and is no choice. Among a search's trials, one may be `chosen`.
    """

    trials: Mapping[str, Trial]
    trade_off: TradeOff
    options: list[Option]
    dominated: dict[str, str]
    chosen: Trial | None

    @classmethod
    def of(cls, result: StudyResult) -> "Choice | None":
        """Among the cases, or if there is only one, among the trials on its search's frontier."""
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
                choice_in_words(own, short=True): own
                for own in efficient
                if own is search.chosen or any(own is each for each in shown)
            }
        options = list(_options(dict(sorted(trials.items(), key=lambda item: is_hindsight(item[1]))), trade_off))
        return cls(trials, trade_off, options, _dominated(options), chosen) if len(options) > 1 else None

    @property
    def best_buy(self) -> Option | None:
        """The case that removes risk at the lowest price, of those that are not dominated."""
        priced = [own for own in self.options if own.price is not None and own.name not in self.dominated]
        return min(priced, key=lambda own: own.price or 0.0, default=None)

    @property
    def cheapest(self) -> Option:
        return min(self.options, key=lambda own: (own.is_bound, own.extra.value))

    @property
    def has_rivals(self) -> bool:
        """Whether the best buy is the best of several."""
        return sum(not own.is_bound for own in self.options) > 2

    @property
    def price_unit(self) -> str:
        """Two totals over one span have a ratio with no span."""
        first = self.options[0]
        cost, risk = first.cost.unit, first.risk.unit if first.risk else ""
        for mark in (" over ", "/"):
            if mark in cost and cost.rpartition(mark)[2] == risk.rpartition(mark)[2] and mark in risk:
                cost, risk = cost.rpartition(mark)[0], risk.rpartition(mark)[0]
                break
        return f"{cost} per {risk or 'unit'}".strip()

    def verdict(self, option: Option) -> str:
        said = ["baseline"] * (option is self.options[0])
        if option.is_bound:
            said.append("a bound, with foresight")
        elif other := self.dominated.get(option.name):
            theirs = next(own for own in self.options if own.name == other)
            pairs = ((option.cost, theirs.cost), (option.risk, theirs.risk))
            is_clear = any(own and its and (own.differs_from(its) or own.only_way_from(its)) for own, its in pairs)
            said.append(f"dominated by {other}" + ", within the error" * (not is_clear))
        elif option is self.best_buy:
            said.append("best buy" if self.has_rivals else "safer")
        elif option.removed is None and option is self.cheapest:
            said.append("best")
        elif option.removed and not (said or option.is_safer):
            is_riskier = option.removed.value < -option.removed.margin()
            said.append("cheaper, but riskier" if is_riskier else "not clearly safer")
        return ", ".join(said + ["chosen"] * (self.trials[option.name] is self.chosen))

    def grid(self) -> Grid:
        """The one small table that a report opens with."""
        first, trade_off = self.options[0], self.trade_off
        header = [
            "case",
            f"{in_words(measure_of(trade_off.cost))}{_under(first.cost.unit)}",
            "change\n± 95 % interval",
        ]
        if first.risk:
            header += [f"{in_words(measure_of(str(trade_off.risk)))}{_under(first.risk.unit)}", header[-1]]
            header.append(f"price of the risk removed{_under(self.price_unit)}")
        rows = []
        for own in self.options:
            row = [own.name]
            for level, base in ((own.cost, first.cost), (own.risk, first.risk)):
                if level and base:
                    value, margin = (level - base).value, (level - base).margin()
                    change = (
                        estimate(value, margin, signed=True)
                        if margin
                        else "+" * (value > 0) + rounded(value, short=True)
                    )
                    row += [rounded(level.value, short=True), "" if own is first else change]
            price = "" if own.price is None else rounded(own.price, short=True) if own.price > 0 else "free"
            rows.append([*row, *[price] * bool(first.risk), self.verdict(own)])
        title = capitalised(source_in_words(source_of(trade_off.cost), self.trials.values()))
        return Grid(title, [*header, ""], rows, range(1, len(header)))

    def table(self) -> Table:
        """The same with every digit."""
        options, first = self.options, self.options[0]
        columns: dict[str, tuple[Sequence[Any], str]] = {
            "case": ([own.name for own in options], ""),
            self.trade_off.cost: ([own.cost.value for own in options], first.cost.unit),
            "extra cost": ([own.extra.value for own in options], first.cost.unit),
            "its 95 % margin": ([own.extra.margin() for own in options], first.cost.unit),
        }
        if first.risk:
            columns |= {
                str(self.trade_off.risk): ([own.risk and own.risk.value for own in options], first.risk.unit),
                "risk removed": ([own.removed and own.removed.value for own in options], first.risk.unit),
                "that 95 % margin": ([own.removed and own.removed.margin() for own in options], first.risk.unit),
                "price of the risk removed": ([own.price for own in options], self.price_unit),
            }
        columns["verdict"] = [self.verdict(own) for own in options], ""
        return Table({name: own[0] for name, own in columns.items()}, {name: own[1] for name, own in columns.items()})


def _under(unit: str) -> str:
    return f"\n({unit})" if unit else ""


def _options(trials: Mapping[str, Trial], trade_off: TradeOff) -> Iterator[Option]:
    """Those that have both figures, as numbers and in the first one's units."""
    names = list(filter(None, (trade_off.cost, trade_off.risk)))
    base: list[Estimate] = []
    for case, trial in trials.items():
        means = [mean for name in names if (mean := mean_of(trial, name)) and math.isfinite(mean.value)]
        if len(means) < len(names) or any(own.unit != its.unit for own, its in zip(means, base, strict=False)):
            continue
        base = base or means
        worse = [
            its - own if trade_off.is_reward(trial, name) else own - its
            for name, own, its in zip(names, means, base, strict=True)
        ]
        option = Option(case, means[0], None, worse[0], None, False, is_hindsight(trial))
        if trade_off.risk:
            is_clear = means[1].differs_from(base[1]) or abs(means[1].only_way_from(base[1])) >= _CLEAR_BY_SIGN
            option = replace(option, risk=means[1], removed=-worse[1], is_safer=bool(is_clear) and worse[1].value < 0)
        yield option


def _dominated(options: list[Option]) -> dict[str, str]:
    """By the means. Of the cases that dominate one, the cheapest is named."""
    points = {own.name: (own.extra.value, -own.removed.value) for own in options if own.removed and not own.is_bound}
    better = {
        name: [other for other, its in points.items() if its != own and its[0] <= own[0] and its[1] <= own[1]]
        for name, own in points.items()
    }
    return {name: min(others, key=points.__getitem__) for name, others in better.items() if others}
