"""The five input models of storage users: a random-walk baseline, and four based on Gaussian processes."""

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

_MIN_STEPS = 10
_MAX_EXACT_POINTS = 1500


class UserModel(InputModel[EvolvingProcess]):
    behaviour: ClassVar[type[Behaviour]]
    shared: ClassVar[bool] = False

    users: list[SeriesName] = setting([], description="The series of each user's inventory")
    total: SeriesName | None = setting(
        None, description="In place of users: a series of total inventory, to split among synthetic users"
    )
    split: Split = setting(
        "proportional",
        description='How total is split: "proportional" to the contracts, at "random", or "sticky", which is random '
        "but leaves each user unchanged with probability 0.5",
    )
    split_seed: int = setting(0, description="The seed of a random or sticky split", ge=0)
    contracts: list[Annotated[float, Field(gt=0)]] = setting(
        description="Each user's contracted storage capacity, in the unit of the inventories", min_length=1
    )
    prices: list[SeriesName] = setting(
        description="The price series that users respond to. A price is used only from the time it is known",
        min_length=1,
    )
    step: Interval = setting("week", description="The time between consecutive inventories")
    latest_steps: int | None = setting(None, description="Use only this many of the most recent steps", ge=_MIN_STEPS)
    fitted_share: float = setting(
        0.7,
        description="The fraction of steps to fit on, in time order. The rest are held out, for out-of-sample "
        "evaluation",
        gt=0,
        le=1,
    )
    inducing_points: int = setting(
        0,
        description="The number of inducing points for each user, for sparse variational inference. 0 gives exact "
        "inference",
        ge=0,
        le=500,
    )
    stages: int = setting(
        52,
        description="The number of stages in a sampled path, which starts from the last observed step",
        ge=1,
        le=5000,
    )

    @model_validator(mode="after")
    def _has_users(self) -> Self:
        if bool(self.users) == bool(self.total):
            raise ValueError("give either users or total.")
        if self.users and self.split != "proportional":
            raise ValueError("split applies only to total, but users is given.")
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
        if (count := int(known.follows[:fitted].sum())) < _MIN_STEPS:
            raise StudyError(
                f"only {count} fitted steps come one {self.step} after another, and {_MIN_STEPS} are needed."
            )
        points = count * (len(self.contracts) if self.shared else 1)
        if self.behaviour is not Unchanging and not self.inducing_points and points > _MAX_EXACT_POINTS:
            raise StudyError(
                f"exact inference takes at most {_MAX_EXACT_POINTS:,} points, and there are {points:,}. Set "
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
        if users.unconverged:
            context.warn(
                f"the maximum-likelihood fit did not converge for {', '.join(users.unconverged)}. Check the "
                "held-out error, with the evaluator prediction"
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
        context.note("steps earlier than latest_steps, left out", len(whole.times) - len(known.times))
        limits = contracts if self.users else contracts.sum(keepdims=True)
        if len(outside := np.argwhere((known.inventories < 0) | (known.inventories > limits * (1 + 1e-9)))):
            step, which = outside[0]
            found = f"{names[which]} is {known.inventories[step, which]:g} on {known.times[step]:%Y-%m-%d}"
            raise StudyError(
                f"{found}, and must lie between 0 and the {limits[which]:g} that is contracted.", setting=key
            )
        if (known.prices <= 0).any():
            raise StudyError("the model needs prices above zero.", setting="prices")
        if self.total:
            context.note(f"the users are synthetic, from a {self.split} split of the total")
            synthetic = split(known.inventories[:, 0], contracts, self.split, np.random.default_rng(self.split_seed))
            known = replace(known, inventories=synthetic)
        return known, unit


class NoChange(UserModel):
    """Storage users whose inventories follow a random walk with no drift: the baseline for the other user models.

    The variance of each user's normal step is its mean squared change, the maximum-likelihood estimate. Prices follow a
    log-AR(1), fitted by least squares.
    """

    name = "no-change"
    behaviour = Unchanging


class Tgp(UserModel):
    """Storage users, each with a Gaussian-process regression of its next inventory on its inventory and the prices.

    The kernel's hyperparameters are fitted by maximum marginal likelihood, or with inducing_points by maximising
    Titsias's variational lower bound on it. Prices follow a log-AR(1), fitted by least squares.
    """

    name = "tgp"
    behaviour = Direct


class TgpTl(UserModel):
    """Storage users who share one Gaussian-process regression of next inventory: tgp with transfer learning.

    Each user has a latent vector. These and the kernel's hyperparameters are fitted by maximum marginal likelihood, or
    with inducing_points by maximising Titsias's variational lower bound on it. Prices follow a log-AR(1), fitted by
    least squares.
    """

    name = "tgp-tl"
    behaviour = Direct
    shared = True


class Drgp(UserModel):
    """Storage users with a two-threshold decision rule: inject up to one, withdraw down to the other, or do nothing.

    Each threshold is a Gaussian process, whose hyperparameters are fitted by maximum marginal likelihood, or with
    inducing_points by maximising Titsias's variational lower bound on it. A gradient-boosted classifier, fitted by log
    loss, gives the probability of each kind of move. Prices follow a log-AR(1), fitted by least squares.
    """

    name = "drgp"
    behaviour = TwoThresholds


class DrgpTl(UserModel):
    """Storage users who share one two-threshold decision rule: drgp with transfer learning.

    Each user has a latent vector in each threshold's Gaussian process. These and the hyperparameters are fitted by
    maximum marginal likelihood, or with inducing_points by maximising Titsias's variational lower bound on it. One
    gradient-boosted classifier, fitted by log loss, gives the probability of each kind of move. Prices follow a
    log-AR(1), fitted by least squares.
    """

    name = "drgp-tl"
    behaviour = TwoThresholds
    shared = True
