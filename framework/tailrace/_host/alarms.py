"""Alarms: quantities that should stay at zero, such as slack inflow. They raise warnings, and searches read them."""

from collections.abc import Sequence
from typing import NamedTuple

from tailrace._host.context import Context
from tailrace._model.paths import Trajectories
from tailrace._model.results import Results
from tailrace_store.records import Run, Table

_TABLE = "alarms"


class Alarm(NamedTuple):
    """A `quantity` was positive in this many `steps` of the simulated paths. `source` is their metrics' prefix."""

    source: str
    quantity: str
    steps: int


def sound_alarms(trajectories: Trajectories, source: str, context: Context) -> list[Alarm]:
    """Warn of each alarm quantity that is positive in the trajectories, and return the alarms."""
    alarms = [Alarm(source, name, int(steps.sum())) for name, steps in trajectories.alarms().items()]
    scored = int(trajectories.record.observed.sum()) if trajectories.record else trajectories.values["cost"].size
    for _, name, steps in alarms:
        context.warn(f"{name} is above zero in {steps:,} of {scored:,} steps: {trajectories.quantities[name].alarm}")
    return alarms


def alarm_results(alarms: Sequence[Alarm]) -> Results:
    columns = {field: [getattr(alarm, field) for alarm in alarms] for field in Alarm._fields}
    return Results(tables={_TABLE: Table(columns)} if alarms else {})


def alarms_behind(run: Run, metric: str) -> list[str]:
    """The alarm quantities that were positive on the paths of a metric, or on any path if it has no prefix."""
    columns = run.tables[_TABLE].columns if _TABLE in run.tables else {"source": [], "quantity": []}
    pairs = zip(columns["source"], columns["quantity"], strict=True)
    return [str(name) for source, name in pairs if metric.startswith(f"{source}.") or "." not in metric]
