"""Checking the prices that an input gives a system."""

from tailrace import StagedProcess, StudyError


def require_per_mwh(process: StagedProcess, cost_unit: str, *names: str) -> None:
    """Money is never converted, so a price that has a unit must have the system's own."""
    for name in names:
        if (unit := process.unit_of(name)) not in ("", f"{cost_unit}/MWh"):
            raise StudyError(
                f"the input {name!r} is in {unit}, and must be in {cost_unit}/MWh. Change its unit, or cost_unit."
            )
