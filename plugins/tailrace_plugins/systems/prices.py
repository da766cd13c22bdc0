"""A check on the units of a system's price inputs."""

from tailrace import StagedProcess, StudyError


def require_per_mwh(process: StagedProcess, cost_unit: str, *names: str) -> None:
    """Refuse a price input whose unit is given and is not `cost_unit`/MWh, since currencies are never converted."""
    for name in names:
        if (unit := process.unit_of(name)) not in ("", f"{cost_unit}/MWh"):
            raise StudyError(
                f"the input {name!r} is in {unit}, and must be in {cost_unit}/MWh. Change its unit, or cost_unit."
            )
