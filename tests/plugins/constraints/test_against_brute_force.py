"""Every mix of objective, constraints and solver, against linear programs on an MDP with the counter written out."""

import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tailrace
from tailrace import MeanCvar
from tests.support.mdps import random_arrays, with_counter, with_lost_load
from tests.support.studies import built_in

RISKS = [MeanCvar(), MeanCvar(0.4, 0.1), MeanCvar(1, 0.3), MeanCvar(0.5, 0)]
KINDS = ["energy", "daily energy", "probability", "daily probability", "wear", "spell", "spell ban", "ban", "penalty"]
PERIODS, STEP = 4, "12h"


class Problem:
    """A random MDP of two days under some constraints, each set between the least and the most that can be met."""

    def __init__(self, seed, kinds, *, acts_later, sparse=False, tightness=0.3):
        arrays = random_arrays(seed, sparse=sparse, forbidding=sparse, periods=PERIODS)
        arrays = with_lost_load(arrays, seed, acts_later=acts_later)
        self.mdp = arrays.mdp(STEP)
        longest = 3 if "spell ban" in kinds else 2 if {"spell", "penalty"} & set(kinds) else 1
        sees_loss = longest > 1 and self.mdp.with_spell_cost([0]).tables.sees_loss
        assert sees_loss or not (acts_later and longest > 1)
        self.wide = with_counter(
            arrays, longest, lambda count: 2 * min(count, 2) ** 2 * ("penalty" in kinds), acts_later=sees_loss
        )
        self.tightness, self.caps = tightness, []
        for kind in kinds:
            name, options = self._constraint(kind)
            self.mdp = built_in(name, **options).apply(self.mdp, tailrace.Context())

    def _constraint(self, kind):
        lost, wear, spell = (self.wide.quantities[name] for name in ("lost", "wear", "spell"))
        per = "day" if kind.startswith("daily") else "year"
        match kind.removeprefix("daily "):
            case "energy":
                return "curtailment-cap", {"per": per, "limit": self._cap(lost, per) * (2 if per == "day" else 730)}
            case "probability":
                return "curtailment-probability-cap", {"per": per, "limit": min(self._cap(lost > 0, per), 1)}
            case "wear":
                return "mean-limit", {"quantity": "wear", "limit": self._cap(wear, per)}
            case "spell":
                return "consecutive-curtailment-cap", {"steps": 2, "limit": min(self._cap(spell >= 2, per), 1)}
            case "spell ban":
                self.caps.append((self.wide.expected(spell >= 3), 0))
                return "consecutive-curtailment-cap", {"steps": 3}
            case "ban":
                self.caps.append((self.wide.expected(lost), 0))
                return "curtailment-cap", {"limit": 0}
        return "consecutive-curtailment-penalty", {"weight": 2, "longest": 2}

    def _cap(self, values, per):
        least, most = self.wide.least_mean(1.0 * values), -self.wide.least_mean(-1.0 * values)
        limit = 1.0 if np.isinf(least) else round(least + self.tightness * (most - least) + 1e-3, 4)
        day = np.arange(PERIODS)[:, None, None, None] // 2
        masks = [2 * (day == each) for each in (0, 1)] if per == "day" else [1]
        self.caps += [(self.wide.expected(values) * mask, limit) for mask in masks]
        return limit

    def check(self, risk, solver="cyclic-dp"):
        """Returns whether the problem was feasible."""
        if self.wide.least_mean(caps=self.caps) == np.inf:
            with pytest.raises(tailrace.InfeasibleError):
                built_in(solver).solve(self.mdp, risk, tailrace.Context())
            return False
        optimum = (
            self.wide.least_mean(caps=self.caps)
            if risk.is_neutral
            else self.wide.least_risk(risk.tail_weight, risk.tail_size, self.caps)
        )
        solution = built_in(solver).solve(self.mdp, risk, tailrace.Context())
        metrics = {
            name: metric.value for name, metric in (solution.results | solution.policy.results()).metrics.items()
        }
        assert solution.objective.value == pytest.approx(optimum, rel=1e-6, abs=1e-6)
        assert metrics["lower_bound"] == pytest.approx(optimum, rel=3e-6, abs=1e-6)
        assert all(metrics[f"{cap.name}.slack"] >= -1e-7 * max(abs(cap.limit), 1) for cap in self.mdp.caps)
        if risk.is_neutral:
            promised = metrics["promised.cost"] + metrics.get("promised.spell_penalty", 0)
            assert promised / 730 == pytest.approx(optimum, rel=1e-6, abs=1e-6)
        return True


@pytest.mark.parametrize("kinds", [*([kind] for kind in KINDS), *itertools.combinations(KINDS, 2)], ids=" + ".join)
@pytest.mark.slow
def test_each_constraint_and_pair_with_each_objective(kinds):
    # Many random problems cannot meet a ban. Go on until each objective has had one that can.
    feasible = 0
    for seed in range(400):
        feasible += Problem(seed, kinds, acts_later=seed % 2, tightness=0.5).check(RISKS[feasible])
        if feasible == len(RISKS):
            break
    assert feasible == len(RISKS)


@settings(max_examples=60)
@given(
    st.integers(0, 2**32),
    st.lists(st.sampled_from(KINDS), max_size=4, unique=True),
    st.sampled_from(RISKS),
    st.sampled_from(["cyclic-dp", "cyclic-dp", "occupation-lp", "every-threshold"]),
    st.booleans(),
    st.booleans(),
)
def test_any_mix_by_any_exact_solver(seed, kinds, risk, solver, acts_later, sparse):
    Problem(seed, kinds, acts_later=acts_later, sparse=sparse).check(risk, solver)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("solver", ["cyclic-dp", "occupation-lp"])
def test_simulation_keeps_the_promise_under_a_counter_and_caps(seed, solver):
    mdp = Problem(seed, ["spell", "penalty"], acts_later=seed % 2).mdp
    policy = built_in(solver).solve(mdp, MeanCvar(), tailrace.Context()).policy
    rng = np.random.default_rng(seed)
    trajectories = policy.simulate(mdp.process.sample(rng, 60), rng)
    promised = policy.results().metrics
    simulated = {name: 730 * trajectories.values[name] for name in ("cost", "lost", "spell_penalty")}
    simulated["consecutive-curtailment-cap.used"] = trajectories.limits["consecutive-curtailment-cap"].used
    for name, values in simulated.items():
        means = values.mean(axis=1)
        assert means.mean() == pytest.approx(
            promised[f"promised.{name}"].value, abs=5 * means.std() / np.sqrt(60) + 1e-9
        )


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("kind", ["energy", "daily energy"])
def test_the_least_value_in_an_infeasible_message_can_be_met_and_no_less(seed, kind):
    per = "day" if "daily" in kind else "year"
    arrays = with_lost_load(random_arrays(seed, periods=PERIODS), seed, acts_later=False)
    arrays.quantities["lost"] += 0.1
    loose = Problem(seed, ["wear"], acts_later=False).mdp.caps[0]

    def solve(limit):
        mdp = built_in("curtailment-cap", per=per, limit=limit).apply(
            arrays.mdp(STEP).with_cap(loose), tailrace.Context()
        )
        return built_in("cyclic-dp").solve(mdp, MeanCvar(), tailrace.Context())

    with pytest.raises(tailrace.InfeasibleError, match=r"^curtailment-cap .*mean-limit") as caught:
        solve(1e-3)
    least = float(re.search(r" ([\d.e+-]+)\.$", str(caught.value))[1])
    solve(least)
    with pytest.raises(tailrace.InfeasibleError):
        solve(least * (1 - 1e-4))
