"""The five user models."""

from dataclasses import replace
from typing import Annotated, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from tailrace import Context, EvolvingProcess, InputModel, Interval, SeriesName, StudyError, setting
from tailrace_plugins.inputs.users.behaviour import Behaviour, Direct, TwoThresholds, Unchanging
from tailrace_plugins.inputs.users.evolution import Users
from tailrace_plugins.inputs.users.ledger import Ledger, known_from, ledger
from tailrace_plugins.inputs.users.splits import Split, split

_LEAST_STEPS = 10
_MOST_EXACT_POINTS = 1500


class UserModel(InputModel[EvolvingProcess]):
    behaviour: ClassVar[type[Behaviour]]
    shared: ClassVar[bool] = False

    users: list[SeriesName] = setting([], description="Each user's inventory")
    total: SeriesName | None = setting(None, description="In place of users: their sum, to split among made-up ones")
    split: Split = setting("proportional", description="How: by contract; half holding still; or all at random")
    split_seed: int = setting(0, description="Decides a random split", ge=0)
    contracts: list[Annotated[float, Field(gt=0)]] = setting(
        description="The most that each user may store", min_length=1
    )
    prices: list[SeriesName] = setting(
        description="What users react to. Each counts only once it is known", min_length=1
    )
    step: Interval = setting("week", description="The time from one inventory to the next")
    latest_steps: int | None = setting(None, description="Use only so many of the last steps", ge=_LEAST_STEPS)
    fitted_share: float = setting(
        0.7, description="The share of steps to fit on, from the first. The rest are held out", gt=0, le=1
    )
    inducing_points: int = setting(
        0, description="For each user, for sparse inference. 0 is exact inference", ge=0, le=500
    )
    stages: int = setting(52, description="How many stages a path has. It starts from the last step", ge=1, le=5000)

    @model_validator(mode="after")
    def _has_users(self) -> Self:
        if bool(self.users) == bool(self.total):
            raise ValueError("give either users or total.")
        if self.users and self.split != "proportional":
            raise ValueError("split divides a total, and the users are given.")
        if self.users and len(self.users) != len(self.contracts):
            raise ValueError(f"there are {len(self.users)} users and {len(self.contracts)} contracts.")
        if len(set(self.prices)) < len(self.prices) or "fill" in self.prices:
            raise ValueError('the prices need different names, and none can be "fill".')
        return self

    def libraries(self) -> list[str]:
        return [] if self.behaviour is Unchanging else ["scikit-learn"]

    def fit(self, context: Context) -> EvolvingProcess:
        known, unit = self._ledger(context)
        fitted = round(self.fitted_share * len(known.times))
        if (count := int(known.follows[:fitted].sum())) < _LEAST_STEPS:
            raise StudyError(
                f"only {count} fitted steps come one {self.step} after another, and {_LEAST_STEPS} are needed."
            )
        points = count * (len(self.contracts) if self.shared else 1)
        if self.behaviour is not Unchanging and not self.inducing_points and points > _MOST_EXACT_POINTS:
            raise StudyError(
                f"exact inference takes at most {_MOST_EXACT_POINTS:,} points, and there are {points:,}. Set "
                "this, to 20 or so.",
                setting="inducing_points",
            )
        context.note("steps fitted", count)
        context.note("steps held out", int(known.follows[fitted:].sum()))
        names = list(map(str, self.prices))
        users = Users(
            known,
            fitted,
            names,
            np.array(self.contracts),
            self.behaviour,
            shared=self.shared,
            inducing_points=self.inducing_points,
        )
        units = {name: context.series[name].unit for name in names} | dict.fromkeys(users.subjects, unit)
        observed = known.history(users.values(known.prices, known.inventories), fitted, self.stages)
        return EvolvingProcess.of(
            users, self.stages, step=self.step, units=units, observed=observed, fit=users.thresholds()
        )

    def _ledger(self, context: Context) -> tuple[Ledger, str]:
        names, key = (self.users, "users") if self.total is None else ([self.total], "total")
        unit, contracts = context.series[names[0]].unit, np.array(self.contracts)
        stocks = pd.concat([known_from(context.series[name].to(unit)) for name in names], axis=1, sort=True)
        whole = ledger(stocks, [context.series[name] for name in self.prices], self.step)
        context.note("steps that lack an inventory or a recent price, left out", len(stocks) - len(whole.times))
        if not len(whole.times):
            raise StudyError("there is no time at which every inventory and price is known.", setting="prices")
        kept = slice(-(self.latest_steps or 0), None)
        follows = np.append(False, whole.follows[kept][1:])
        known = Ledger(whole.times[kept], whole.prices[kept], whole.inventories[kept], follows)
        context.note("steps before the latest, left out", len(whole.times) - len(known.times))
        limits = contracts if self.users else contracts.sum(keepdims=True)
        for step, which in np.argwhere((known.inventories < 0) | (known.inventories > limits * (1 + 1e-9))):
            found = f"{names[which]} is {known.inventories[step, which]:g} on {known.times[step]:%Y-%m-%d}"
            raise StudyError(
                f"{found}, and must lie between 0 and the {limits[which]:g} that is contracted.", setting=key
            )
        if (known.prices <= 0).any():
            raise StudyError("the model needs prices above zero.", setting="prices")
        if self.total:
            context.note(f"the users are made up, by a {self.split} split of the total")
            made_up = split(known.inventories[:, 0], contracts, self.split, np.random.default_rng(self.split_seed))
            known = replace(known, inventories=made_up)
        return known, unit


class NoChange(UserModel):
    """Storage users whose inventories are expected to stay as they are: the baseline, with normal steps."""

    name = "no-change"
    behaviour = Unchanging


class Tgp(UserModel):
    """Storage users, each with a Gaussian process from its inventory and the prices to its next inventory."""

    name = "tgp"
    behaviour = Direct


class TgpTl(UserModel):
    """As tgp, with one process for all users, each of whom has a learned latent vector."""

    name = "tgp-tl"
    behaviour = Direct
    shared = True


class Drgp(UserModel):
    """Storage users who inject up to one threshold, withdraw down to another, or hold still.

    Each threshold is a Gaussian process, and a gradient-boosted classifier gives the chance of each kind of move.
    """

    name = "drgp"
    behaviour = TwoThresholds


class DrgpTl(UserModel):
    """As drgp, with the thresholds and the classifier shared by all users, each of whom has a learned latent vector."""

    name = "drgp-tl"
    behaviour = TwoThresholds
    shared = True
