"""A program that was written against a release keeps working."""

from tests.support import public
from tests.support.studies import ROOT

PROMISED = set((ROOT / "tests/public.txt").read_text().splitlines())
OFFERED = set(public.surface())


def test_no_public_name_argument_hook_flag_or_study_key_has_gone():
    assert public.breaks(PROMISED, OFFERED) == []


def test_all_that_is_new_is_recorded():
    assert set() == OFFERED - PROMISED, "Record these with make reference. They can then never be taken away."


def test_a_break_would_be_seen():
    for line in (
        "tailrace.run(jobs)",
        "tailrace.Stage.state(initial) at 2",
        "hook tailrace_solvers",
        "tailrace run --set",
    ):
        assert public.breaks(PROMISED, OFFERED - {line}) == [line]
    assert public.breaks(PROMISED, OFFERED | {"solver sddp needs seed", "solver new needs seed"}) == [
        "solver sddp needs seed"
    ]
