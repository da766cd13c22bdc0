"""The quantities that a network's stages report."""

import re
from collections.abc import Sequence

import numpy as np

from tailrace import Booleans, Context, ExpressionArray, Quantity, Stage, StudyError, suggest
from tailrace_plugins.systems.pypsa.dispatch import Dispatch
from tailrace_plugins.systems.pypsa.model import Model
from tailrace_plugins.systems.pypsa.network import LEVEL

_MAX_INDIVIDUAL = 20


class Reports:
    """Declares and reports the quantities. The `named` generators represent load shedding.

    Buses, stores and carriers get individual quantities only if there are few of them.
    """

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
        self._signs, self._is_shedding = generators.numbers("sign"), _shedding_generators(model, named, electric)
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

        quantities = {}
        if self._sheds:
            quantities["deficit"] = Quantity("MWh", "Unserved energy", "shortfall", verb="sheds")
            quantities["deficit_cost"] = Quantity(unit, "The cost of unserved energy")
        if any(mask.any() for mask in model.is_cyclic.values()):
            alarm = (
                ""
                if end_is_priced
                else "storage ends below its target, so the cost includes a high default penalty. Give end_price"
            )
            quantities["end_shortfall"] = Quantity(
                "MWh", "Shortfall of cyclic storage below its end target", alarm=alarm
            )
            quantities["end_cost"] = Quantity(unit, "Penalty on the end shortfall, included in the cost", headline=True)
        if self._emissions.any():
            quantities["emissions"] = Quantity("t", "Generators' CO2 emissions")
        if self._has_storage:
            quantities["storage"] = Quantity("MWh", "Energy in all storage", "level")
        for key, name in self._stores.items():
            quantities[key] = Quantity("MWh", f"Energy in {name}", "level")
            quantities[_water_value_key(key)] = Quantity(f"{unit}/MWh", f"Marginal value of energy in {name}", "level")
        quantities |= {key: Quantity("MWh", f"Output of {name}") for key, name in self._carriers.items()}
        quantities |= {
            key: Quantity(f"{unit}/MWh", f"The marginal price at {name}", "level") for key, name in self._buses.items()
        }
        self.quantities = quantities

    def report(self, stage: Stage, dispatch: Dispatch) -> None:
        hours = dispatch.weights["generators"]
        energy = dispatch.output * hours
        if self._sheds:
            self._shedding(stage, dispatch)
        if dispatch.end_shortfall:
            shortfall = ExpressionArray.concatenate(dispatch.end_shortfall).sum()
            stage.report("end_shortfall", shortfall)
            stage.report("end_cost", self._model.end_price * shortfall)
        if self._emissions.any():
            stage.report("emissions", energy * dispatch.fixed(self._emissions))
        if self._has_storage:
            levels = ExpressionArray.concatenate([level[:, -1] for level in dispatch.levels.values()])
            stage.report("storage", levels)
        if self._stores:
            stage.report(list(self._stores), levels)
            duals = ExpressionArray.concatenate([dual[:, -1] for dual in dispatch.level_duals.values()])
            stage.report(list(map(_water_value_key, self._stores)), -duals)
        if self._carriers:
            stage.report(list(self._carriers), self._of_carrier @ energy)
        if self._buses:
            stage.report(list(self._buses), dispatch.prices * (hours / (hours.sum() or 1)))

    def _shedding(self, stage: Stage, dispatch: Dispatch) -> None:
        hours, weights, is_named = dispatch.weights["generators"], dispatch.weights["objective"], self._is_shedding
        stage.blocks(hours)
        if is_named.any():
            output = dispatch.output[is_named]
            stage.report("deficit", output * np.outer(self._signs[is_named], hours))
            stage.report("deficit_cost", output * dispatch.weather("generators", "marginal_cost")[is_named] * weights)
        if dispatch.shed is not None and self._model.shedding is not None:
            stage.report("deficit", dispatch.shed * hours)
            stage.report("deficit_cost", dispatch.shed * (self._model.shedding * weights))


def _water_value_key(key: str) -> str:
    return key.replace("storage", "water_value", 1)


def _keys(prefix: str, names: Sequence[str], kind: str, context: Context) -> dict[str, str]:
    """Map each quantity's name to its component's. Empty if there are too many, or if two names would collide."""
    keys = {f"{prefix}_{re.sub(r'[. ]', '_', name)}": name for name in names}
    if len(names) > _MAX_INDIVIDUAL or len(keys) < len(names):
        why = (
            f"there are over {_MAX_INDIVIDUAL}" if len(names) > _MAX_INDIVIDUAL else "some of their names would collide"
        )
        context.note(f"{prefix} is not reported for individual {kind}, since {why}. Use write-back to see them all")
        return {}
    return keys


def _shedding_generators(model: Model, named: Sequence[str], electric: Booleans) -> Booleans:
    """The mask of the generators that represent load shedding, given their names or carriers."""
    generators = model.network.kinds["generators"]
    names, carriers = generators.static.index, generators.static["carrier"]
    for name in named:
        if name not in names and name not in set(carriers):
            hint = suggest(name, [*names, *carriers.unique()])
            raise StudyError(f"no active generator has the name or the carrier {name!r}. {hint}", setting="shedding")
    chosen = np.asarray(names.isin(named) | carriers.isin(named))
    at_electric = (1.0 * electric) @ abs(model.at_buses("generators")) > 0
    generators.refuse(
        chosen & ~at_electric, "is at a bus whose carrier is not in electric, so it cannot represent load shedding"
    )
    is_source = (generators.numbers("sign") > 0) & model.never_negative["generators", "p_min_pu"]
    generators.refuse(chosen & ~is_source, "can consume power, so it cannot represent load shedding")
    return chosen
