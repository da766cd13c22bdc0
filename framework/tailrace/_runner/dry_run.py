"""Counting a study's runs without executing any."""

from dataclasses import dataclass
from pathlib import Path

from tailrace._runner.identity import fingerprint
from tailrace._runner.inquiry import Inquiry, chosen_runs
from tailrace._study.load import Plan
from tailrace_store.errors import EmptyStoreError
from tailrace_store.reader import Reader


@dataclass(frozen=True)
class Workload:
    """The number of distinct `runs` that a study is known to need, and how many of them are already `stored`.

    Adaptive searches may add at most `up_to_more` runs, depending on the results of the runs not yet stored.
    """

    study: str
    runs: int
    stored: int
    up_to_more: int

    def __str__(self) -> str:
        more = (
            f" Depending on their results, searches may add up to {self.up_to_more:,} more." if self.up_to_more else ""
        )
        runs = "1 run" if self.runs == 1 else f"{self.runs:,} runs"
        return f"{self.study}: {runs}, {self.stored:,} already stored, {self.runs - self.stored:,} to run.{more}"


def open_if_any(path: Path) -> Reader | None:
    """Open the store, or return None if it is absent or empty, as when another command has only just created it."""
    try:
        return Reader(path) if path.exists() else None
    except EmptyStoreError:
        return None


def count_runs(plan: Plan, path: Path) -> Workload:
    """Count the runs, replaying each search for as long as the runs that it asks for are stored."""
    store = open_if_any(path)
    run_ids: dict[str, str | None] = {}
    possible_extra = 0
    inquiries: list[Inquiry] = []
    for recipe in (each for wave in plan.waves for each in wave):
        # A case that depends on an unrun case keeps that name in place of a run id, so it matches no stored run.
        inquiry, known = Inquiry(plan, plan.on_runs(recipe, chosen_runs(inquiries)) or recipe), 0
        inquiries.append(inquiry)
        while inquiry.wanted:
            identities = [fingerprint(case, plan.registry) for case in inquiry.wanted]
            run_ids |= {identity: store.finished(identity) if store else None for identity in identities}
            known += len(identities)
            stored = [run_id for identity in identities if (run_id := run_ids[identity])]
            if not store or len(stored) < len(identities):
                break
            for position, run_id in enumerate(stored):
                inquiry.receive(position, store.run(run_id))
        if inquiry.wanted and recipe.search:
            possible_extra += recipe.search.most_trials() * recipe.replications - known
    return Workload(plan.study.name, len(run_ids), sum(map(bool, run_ids.values())), possible_extra)
