"""What a study found, in plain words."""

import math
import re
from collections.abc import Iterator, Mapping

from tailrace._model.estimate import Estimate
from tailrace._model.sources import PROMISED, ResultSource, measure_of, source_of
from tailrace._model.trade_off import TradeOff
from tailrace._model.words import capitalised, choice_in_words, in_words, source_in_words
from tailrace._report.choice import Choice
from tailrace._report.comparison import mean_of, one_sided, solver_warnings, solver_warnings_of
from tailrace._report.numbers import parameters_text, rounded
from tailrace._report.result import StudyResult
from tailrace_store.records import SearchResult, Trial

# A risk that exceeds the solver's expected (promised) value by less than this fraction is not reported.
_BROKEN_PROMISE = 0.1
_STEP_COST = "step_cost"
_BROKEN = {"failed": "failed, so it has no results", "infeasible": "is infeasible: no policy meets its constraints"}


def findings(result: StudyResult) -> list[str]:
    """The study's findings as sentences, with the most important first."""
    done = {case: trial for case, trial in result.trials.items() if trial.status == "done"}
    trade_off = TradeOff.of(done.values())
    searched = [
        _search(case, search, named=len({*result.searches, *result.trials}) > 1)
        for case, search in sorted(result.searches.items(), key=lambda item: item[1].chosen is None)
    ]
    compared = list(_cases(done, trade_off)) if len(done) > 1 or not searched else []
    broken = [f"{case} {_BROKEN[trial.status]}." for case, trial in result.trials.items() if case not in done]
    chosen = list(_best_buy(Choice.of(result))) if len(done) > 1 else []
    is_sweep = all(search.settings["baseline"] for search in result.searches.values())
    sentences = [*chosen, *(compared + searched if is_sweep else searched + compared), *broken]
    return sentences or ["No run of this study has finished."]


def cautions(result: StudyResult) -> Iterator[str]:
    """The solvers' warnings, such as a failure to converge. They lead the report, as they affect every number."""
    yield from solver_warnings(result.trials)
    for case, search in result.searches.items():
        runs = [run for trial in search.compared for run in trial.runs]
        already_shown = solver_warnings_of(search.chosen.runs[0]) if search.chosen else []
        if warned := [
            texts for run in runs if (texts := [text for text in solver_warnings_of(run) if text not in already_shown])
        ]:
            share = f"{len(warned):,} of {len(runs):,} runs"
            yield f"In the search for {case}, the solver warns of {share}. In the first, {warned[0][0]}."


def basis(result: StudyResult) -> Iterator[str]:
    """Sentences on what the findings rest on: their source, the baseline's levels, and any caveats."""
    done = {case: trial for case, trial in result.trials.items() if trial.status == "done"}
    if not done:
        return
    trade_off, (baseline, first) = TradeOff.of(done.values()), next(iter(done.items()))
    source = source_in_words(source_of(trade_off.cost), done.values())
    if len(done) > 1:
        yield f"The cases' figures are {source}. {baseline} {_levels(first, trade_off)}."
    else:
        yield (
            f"{capitalised(source)}, the choice {_levels(first, trade_off)}."
            if result.searches
            else f"Figures are {source}."
        )
    yield from _other_evaluators(first, trade_off)
    if first.runs[0].estimates["objective"].reward and measure_of(trade_off.cost) == "cost":
        yield "The model maximises a reward, so a cost below zero is a gain."
    yield from _uneven_overrides(done)
    if trade_off.risk and source_of(trade_off.risk) != PROMISED.prefix:
        yield from _broken_promises(done, trade_off.risk)
    if warned := sum(any(note.warning for run in trial.runs for note in run.notes) for trial in done.values()):
        yield (
            f"There are warnings about {'1 case' if warned == 1 else f'{warned} cases'}. Read them before you "
            "rely on this."
        )
    if any("synthetic" in note.text for trial in done.values() for note in trial.runs[0].notes):
        yield "The data is synthetic, so this shows the method and says nothing of any real system."


def _other_evaluators(trial: Trial, trade_off: TradeOff) -> Iterator[str]:
    main = ResultSource.of(trial.runs[0], trade_off.cost)
    for source in ResultSource.evaluators(trial.runs[0]):
        other = TradeOff.of([trial], source.name(measure_of(trade_off.cost)))
        if source.evaluator != main.evaluator and mean_of(trial, other.cost):
            yield f"{capitalised(source_in_words(source.prefix, [trial]))}, it {_levels(trial, other)}."


def _uneven_overrides(done: Mapping[str, Trial]) -> Iterator[str]:
    overrides = {
        case: {
            key: value
            for key, value in trial.runs[0].parameters.items()
            if key not in (*trial.parameters, "replication")
        }
        for case, trial in done.items()
    }
    if len({parameters_text(of_case) for of_case in overrides.values()}) > 1:
        listed = "; ".join(f"{case} with {parameters_text(of_case)}" for case, of_case in overrides.items() if of_case)
        yield f"The cases were not all run with the same overrides, which may be why they differ: {listed}."


def _cases(done: Mapping[str, Trial], trade_off: TradeOff) -> Iterator[str]:
    if not done:
        return
    (baseline, base), *others = done.items()
    if not others:
        yield f"{baseline} {_levels(base, trade_off)}."
    for case, trial in others:
        yield f"{case} {_changes(trial, base, baseline, trade_off)}.{_tail(trial, base, trade_off)}"
    yield from _stresses(done, trade_off)


def _stresses(done: Mapping[str, Trial], trade_off: TradeOff) -> Iterator[str]:
    """Which case does best under each stress."""
    first, measure, winners = next(iter(done.values())).runs[0], measure_of(trade_off.cost), dict[str, list[str]]()
    for source in ResultSource.of(first, trade_off.cost).stressed(first):
        name = source.name(measure)
        means = {case: mean for case, trial in done.items() if (mean := mean_of(trial, name))}
        if name in first.estimates and len(means) > 1:
            best, *rest = sorted(means, key=lambda case: means[case].value, reverse=first.estimates[name].reward)
            alike = [
                case for case in means if case == best or (case in rest and not means[case].differs_from(means[best]))
            ]
            winners.setdefault(" or ".join(alike), []).append(source.stress)
    if winners:
        listed = "; ".join(f"{cases} under {', '.join(stresses)}" for cases, stresses in winners.items())
        yield f"Under stress, the best {in_words(measure)} is that of {listed}."


def _search(case: str, search: SearchResult, *, named: bool) -> str:
    opening = f"For {case}, the search" if named else "The search"
    if search.chosen is None:
        return (
            f"{opening} {'is unfinished' if search.status == 'unfinished' else 'chose nothing'}. {search.reason}"
        ).strip()
    trade_off, chosen = TradeOff.of_search(search), search.chosen
    done = [trial for trial in search.compared if trial.status == "done"]
    if search.settings["baseline"]:
        ends = (
            f"with {choice_in_words(trial)} it {_levels(trial, trade_off)}" for trial in (*done[:1], *done[1:][-1:])
        )
        return f"{f'For {case}' if named else 'In the sweep'}, {'; '.join(ends)}."
    first = done[0]
    outcome = (
        _levels(chosen, trade_off)
        if first is chosen
        else _changes(chosen, first, f"the first tried ({choice_in_words(first)})", trade_off)
    )
    return (
        f"{opening} chose {choice_in_words(chosen)}, which {outcome}. Those figures are "
        f"{source_in_words(source_of(trade_off.risk or trade_off.cost), done)}."
    )


def _best_buy(choice: Choice | None) -> Iterator[str]:
    """Which case to choose: the one that removes risk at the lowest price or, with no risk metric, the cheapest."""
    if not choice:
        return
    if not choice.trade_off.risk:
        if choice.has_rivals:
            yield f"The best {in_words(measure_of(choice.trade_off.cost))} is that of {choice.cheapest.name}."
        return
    (base, *_), best, risk = choice.options, choice.best_buy, in_words(measure_of(choice.trade_off.risk))
    if best is None or best.price is None or best.removed is None:
        kind = "implementable case" if any(option.is_bound for option in choice.options) else "case"
        cheapest = f", and {'it' if choice.cheapest is base else choice.cheapest.name} is the cheapest"
        yield f"No {kind} is clearly safer than {base.name} in {risk}{cheapest}."
    else:
        amount = f"{rounded(best.removed.value)} {best.removed.unit}".strip()
        price = f"at {rounded(best.price)} {choice.price_unit}" if best.price > 0 else "at no extra cost"
        verb = "raises" if choice.trade_off.is_reward(choice.trials[best.name], choice.trade_off.risk) else "cuts"
        does = f"{verb} {risk} by {amount}, {price}."
        if choice.has_rivals:
            yield f"The best buy is {best.name}. Against {base.name}, it {does}"
        else:
            yield f"Against {base.name}, {best.name} {does}"
    if choice.dominated:
        listed = "; ".join(f"{case} by {other}" for case, other in choice.dominated.items())
        cost = in_words(measure_of(choice.trade_off.cost))
        yield f"Dominated, by a case that is no worse in either {cost} or {risk}: {listed}."


def _tail(trial: Trial, base: Trial, trade_off: TradeOff) -> str:
    """A sentence on how a case changes CVaR from the baseline.

    If the two have different objectives, it is given even when the difference is not significant.
    """
    is_averse = trial.runs[0].settings["objective"] != base.runs[0].settings["objective"]
    changes, alike, share = list[str](), list[str](), None
    measures = [measure_of(name) for name in (trade_off.risk, trade_off.cost) if name]
    for measure in (*measures, _STEP_COST):
        # A backtest may be too short to give a CVaR, and then another evaluator's is used.
        tails = [candidate for candidate in base.runs[0].estimates if measure_of(candidate) == f"{measure}_cvar"]
        tail = min(
            tails,
            key=lambda candidate: (source_of(candidate) != source_of(trade_off.cost), candidate.count(".")),
            default="",
        )
        mean, base_mean = mean_of(trial, tail), mean_of(base, tail)
        if tail == trade_off.risk or not (mean and base_mean and mean.unit == base_mean.unit):
            continue
        metric, is_clear = base.runs[0].estimates[tail], mean.differs_from(base_mean)
        if not (is_averse or (is_clear and metric.headline)) or (
            measure == _STEP_COST and not (is_clear and mean.value < base_mean.value)
        ):
            continue
        change = f"{_amount(mean, base_mean)} {'higher' if mean.value > base_mean.value else 'lower'}"
        is_same_source = source_of(tail) == source_of(trade_off.cost)
        where = "" if is_same_source else f" ({source_in_words(source_of(tail), [base])})"
        words = "one step's cost" if measure == _STEP_COST else in_words(measure)
        changes += [f"{words} is {change}{where}"] * is_clear
        alike += [words + where] * (not is_clear)
        share = re.search(r"worst [\d.]+ %", metric.description)
    listed = " and ".join(filter(None, [", ".join(changes[:-1]), *changes[-1:]]))
    if alike:
        listed += f"{', with' if changes else 'there is'} no clear difference in {' or '.join(alike)}"
    return f" In the {share[0] + ' of' if share else 'worst'} outcomes, {listed}." if listed else ""


def _levels(trial: Trial, trade_off: TradeOff) -> str:
    def level(name: str) -> str:
        mean = Estimate.of(trial.runs, name)
        amount = f"{rounded(mean.value)} {mean.unit}".strip()
        verb = _verb(trial, name)
        return f"{verb} {amount}" if verb else f"has {in_words(measure_of(name))} of {amount}"

    return " and ".join(level(name) for name in (trade_off.cost, trade_off.risk) if name and mean_of(trial, name))


def _changes(trial: Trial, base: Trial, baseline: str, trade_off: TradeOff) -> str:
    changed, alike, one_way = [], [], []
    for name in filter(None, (trade_off.cost, trade_off.risk)):
        mean, base_mean, words = mean_of(trial, name), mean_of(base, name), in_words(measure_of(name))
        if mean is None or base_mean is None or mean.unit != base_mean.unit or math.isnan(mean.value - base_mean.value):
            continue
        if way := one_sided(name, mean, base_mean):
            one_way.append(way)
            continue
        if not mean.differs_from(base_mean):
            alike.append(words)
            continue
        amount, verb = _amount(mean, base_mean), _verb(trial, name)
        is_more = mean.value > base_mean.value
        if verb:
            changed.append(f"{verb} {amount} {'more' if is_more else 'less'}")
        else:
            changed.append(f"has {amount} {'higher' if is_more else 'lower'} {words}")
    clauses = [f"{' and '.join(changed)} than {baseline}"] * bool(changed)
    clauses += [f"has {phrase}" + f", against {baseline}" * (not changed) for phrase in one_way]
    if clauses:
        return ", and ".join(clauses) + (f", with no clear difference in {alike[0]}" if alike else "")
    return (
        f"cannot be told apart from {baseline} in {' or '.join(alike)}"
        if alike
        else f"has no figure to compare with {baseline}"
    )


def _amount(mean: Estimate, base: Estimate) -> str:
    """The size of a change: a percentage, or absolute if the baseline is zero or either value is negative.

    A percentage is never rounded to 0, nor a partial fall to 100.
    """
    if not 0 < base.value < math.inf or not 0 <= mean.value < math.inf:
        return f"{rounded(abs(mean.value - base.value))} {mean.unit}".strip()
    percent = 100 * abs(mean.value / base.value - 1)
    if mean.value and mean.value < base.value and round(percent) == 100:
        return "over 99 %"
    return f"{percent:,.0f} %" if percent >= 9.5 else f"{percent:.1f} %" if percent >= 0.1 else "slightly"


def _verb(trial: Trial, name: str) -> str:
    return "costs" if measure_of(name) == "cost" else trial.runs[0].estimates[name].verb


def _broken_promises(done: Mapping[str, Trial], risk: str) -> Iterator[str]:
    misses = {}
    for case, trial in done.items():
        found, promised = mean_of(trial, risk), mean_of(trial, PROMISED.name(measure_of(risk)))
        if found and promised and found.value - found.margin() > (1 + _BROKEN_PROMISE) * promised.value:
            misses[case] = f"{rounded(found.value)} {found.unit} where the model promised {rounded(promised.value)}"
    if misses:
        cases = "; ".join(f"{case} has {miss}" for case, miss in misses.items())
        yield f"{capitalised(in_words(measure_of(risk)))} is worse than the model expects: {cases}."
