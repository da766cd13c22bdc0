"""What a network's stages report."""

import re
from collections.abc import Sequence

import numpy as np

from tailrace import Booleans, Context, ExpressionArray, Quantity, Stage, StudyError, suggest
from tailrace_plugins.systems.pypsa.dispatch import Dispatch
from tailrace_plugins.systems.pypsa.model import Model
from tailrace_plugins.systems.pypsa.network import LEVEL

_MOST_NAMED = 20


class Reports:
    """The `named` generators stand for shedding. Parts are reported one by one only if they are few."""

    def __init__(
        self,
        model: Model,
        named: Sequence[str],
        electric: Booleans,
        unit: str,
        context: Context,
        *,
        end_is_priced: bool,
    ) -> None:
        self._model, network = model, model.network
        generators = network.kinds["generators"]
        self._signs, self._is_shedding = generators.numbers("sign"), _named(model, named, electric)
        self._sheds = bool(named) or model.shedding is not None
        carriers = generators.static["carrier"].where(~self._is_shedding, "")
        self._carriers = _keys("energy", sorted(set(carriers) - {""}), "carriers", context)
        self._of_carrier = (
            np.array([carriers == name for name in self._carriers.values()]).reshape(len(self._carriers), len(carriers))
            * self._signs
        )
        self._buses = _keys("price", network.buses, "buses", context)
        self._stores = _keys("storage", [name for kind in LEVEL for name in model.names[kind]], "stores", context)
        self._emissions = network.emission_rates(network.pypsa.c.carriers.static["co2_emissions"])
        self._has_storage = any(model.names[kind] for kind in LEVEL)

        found = {}
        if self._sheds:
            found["deficit"] = Quantity("MWh", "Unserved energy", "shortfall", verb="sheds")
            found["deficit_cost"] = Quantity(unit, "The cost of unserved energy")
        if any(own.any() for own in model.is_cyclic.values()):
            alarm = (
                ""
                if end_is_priced
                else "storage ends below its target, and the cost has a high penalty for that. Give end_price"
            )
            found["end_shortfall"] = Quantity("MWh", "What cyclic storage lacks of its target at the end", alarm=alarm)
            found["end_cost"] = Quantity(unit, "The part of the cost that pays for that", headline=True)
        if self._emissions.any():
            found["emissions"] = Quantity("t", "Generators' CO2 emissions")
        if self._has_storage:
            found["storage"] = Quantity("MWh", "Energy in all storage", "level")
        for key, name in self._stores.items():
            found[key] = Quantity("MWh", f"Energy in {name}", "level")
            found[_value_of(key)] = Quantity(f"{unit}/MWh", f"What more energy in {name} would save", "level")
        found |= {key: Quantity("MWh", f"Output of {name}") for key, name in self._carriers.items()}
        found |= {
            key: Quantity(f"{unit}/MWh", f"The marginal price at {name}", "level") for key, name in self._buses.items()
        }
        self.quantities = found

    def report(self, stage: Stage, made: Dispatch) -> None:
        hours = made.weights["generators"]
        energy = made.output * hours
        if self._sheds:
            self._shedding(stage, made)
        if made.end_shortfall:
            short = ExpressionArray.concatenate(made.end_shortfall).sum()
            stage.report("end_shortfall", short)
            stage.report("end_cost", self._model.end_price * short)
        if self._emissions.any():
            stage.report("emissions", energy * made.fixed(self._emissions))
        if self._has_storage:
            levels = ExpressionArray.concatenate([own[:, -1] for own in made.levels.values()])
            stage.report("storage", levels)
        if self._stores:
            stage.report(list(self._stores), levels)
            duals = ExpressionArray.concatenate([own[:, -1] for own in made.level_duals.values()])
            stage.report(list(map(_value_of, self._stores)), -duals)
        if self._carriers:
            stage.report(list(self._carriers), self._of_carrier @ energy)
        if self._buses:
            stage.report(list(self._buses), made.prices * (hours / (hours.sum() or 1)))

    def _shedding(self, stage: Stage, made: Dispatch) -> None:
        hours, weights, is_named = made.weights["generators"], made.weights["objective"], self._is_shedding
        stage.blocks(hours)
        if is_named.any():
            output = made.output[is_named]
            stage.report("deficit", output * np.outer(self._signs[is_named], hours))
            stage.report("deficit_cost", output * made.weather("generators", "marginal_cost")[is_named] * weights)
        if made.shed is not None and self._model.shedding is not None:
            stage.report("deficit", made.shed * hours)
            stage.report("deficit_cost", made.shed * (self._model.shedding * weights))


def _value_of(key: str) -> str:
    return key.replace("storage", "water_value", 1)


def _keys(prefix: str, names: Sequence[str], kind: str, context: Context) -> dict[str, str]:
    """Each name under its quantity's."""
    keys = {f"{prefix}_{re.sub(r'[. ]', '_', name)}": name for name in names}
    if len(names) > _MOST_NAMED or len(keys) < len(names):
        why = f"there are over {_MOST_NAMED}" if len(names) > _MOST_NAMED else "some would have one name"
        context.note(f"no {prefix} is reported for each of the {kind}, since {why}. The written-back network has all")
        return {}
    return keys


def _named(model: Model, named: Sequence[str], electric: Booleans) -> Booleans:
    generators = model.network.kinds["generators"]
    names, carriers = generators.static.index, generators.static["carrier"]
    for name in named:
        if name not in names and name not in set(carriers):
            hint = suggest(name, [*names, *carriers.unique()])
            raise StudyError(f"no active generator has the name or the carrier {name!r}. {hint}", setting="shedding")
    chosen = np.asarray(names.isin(named) | carriers.isin(named))
    at_electric = (1.0 * electric) @ abs(model.at_buses("generators")) > 0
    generators.refuse(chosen & ~at_electric, "is at a bus whose carrier is not in electric, so it is no lost load")
    is_source = (generators.numbers("sign") > 0) & model.never_negative["generators", "p_min_pu"]
    generators.refuse(chosen & ~is_source, "can take power, so it is no lost load")
    return chosen
