"""The quantities that `hydrothermal` and `river-system` both report."""

from collections.abc import Iterable

from tailrace import Quantity, StudyError


def key(name: str) -> str:
    """A name as it appears in a quantity's name. Dots are replaced, since a metric's name is source.measure."""
    return name.replace(".", "_")


def keyed(names: Iterable[str]) -> dict[str, str]:
    """Map each key to its name, and refuse two names with the same key."""
    found: dict[str, str] = {}
    for name in names:
        if found.setdefault(key(name), name) != name:
            raise StudyError(f"{found[key(name)]!r} and {name!r} would give their results the same names. Rename one.")
    return found


def supply_quantities(deficit_unit: str, energy_unit: str, cost_unit: str) -> dict[str, Quantity]:
    return {
        "deficit": Quantity(deficit_unit, "Unserved energy", "shortfall", verb="sheds"),
        "deficit_cost": Quantity(cost_unit, "Undiscounted cost of unserved energy", headline=True),
        "thermal_cost": Quantity(cost_unit, "Undiscounted cost of thermal generation"),
        "thermal_energy": Quantity(energy_unit, "Thermal energy generated"),
    }


def water_slack(unit: str) -> Quantity:
    description = "Slack water, added where a negative inflow would have overdrawn a reservoir"
    return Quantity(unit, description, alarm="the costs include a penalty for artificial water")


def storages(lakes: Iterable[str], unit: str) -> dict[str, Quantity]:
    return {
        f"storage_{suffix}": Quantity(unit, f"Water stored in {name}", "level") for suffix, name in keyed(lakes).items()
    }


def water_values(lakes: Iterable[str], unit: str) -> dict[str, Quantity]:
    return {
        f"water_value_{suffix}": Quantity(unit, f"Marginal water value of {name}", "level")
        for suffix, name in keyed(lakes).items()
    }


def prices(places: Iterable[str], unit: str) -> dict[str, Quantity]:
    return {
        f"price_{suffix}": Quantity(unit, f"Marginal price of energy in {name}", "level")
        for suffix, name in keyed(places).items()
    }
