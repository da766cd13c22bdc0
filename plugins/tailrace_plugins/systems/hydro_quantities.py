"""What both hydrothermal systems report, under the same names."""

from collections.abc import Iterable

from tailrace import Quantity, StudyError


def key(name: str) -> str:
    """In a metric's name, a dot parts the source from the measure."""
    return name.replace(".", "_")


def keyed(names: Iterable[str]) -> dict[str, str]:
    """Each name by its key."""
    found: dict[str, str] = {}
    for name in names:
        if found.setdefault(key(name), name) != name:
            raise StudyError(f"{found[key(name)]!r} and {name!r} would have the same results' names. Rename one.")
    return found


def supply_quantities(deficit_unit: str, energy_unit: str, cost_unit: str) -> dict[str, Quantity]:
    return {
        "deficit": Quantity(deficit_unit, "Unserved energy", "shortfall", verb="sheds"),
        "deficit_cost": Quantity(cost_unit, "The cost of deficit, not discounted", headline=True),
        "thermal_cost": Quantity(cost_unit, "The cost of thermal output, not discounted"),
        "thermal_energy": Quantity(energy_unit, "Thermal energy generated"),
    }


def made_up_water(unit: str) -> Quantity:
    words = "Water made up, where a negative inflow would have overdrawn a reservoir"
    return Quantity(unit, words, alarm="the costs include water that was made up")


def storages(lakes: Iterable[str], unit: str) -> dict[str, Quantity]:
    return {f"storage_{own}": Quantity(unit, f"Water stored in {name}", "level") for own, name in keyed(lakes).items()}


def water_values(lakes: Iterable[str], unit: str) -> dict[str, Quantity]:
    return {
        f"water_value_{own}": Quantity(unit, f"What more water in {name} would save", "level")
        for own, name in keyed(lakes).items()
    }


def prices(places: Iterable[str], unit: str) -> dict[str, Quantity]:
    return {
        f"price_{own}": Quantity(unit, f"What more demand in {name} would cost", "level")
        for own, name in keyed(places).items()
    }
