"""Exporting a stored run: its parts as tables, and a study file that reproduces it."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import tomli_w
from numpy.typing import NDArray

from tailrace._data.held_names import is_held
from tailrace._errors import StudyError, suggest
from tailrace._report.numbers import value_text
from tailrace_store.codec import flattened, to_json
from tailrace_store.records import Run, Table

if TYPE_CHECKING:
    from tailrace._host.contracts import Solver

_Arrays = Mapping[str, NDArray[Any]]


def table_of(run: Run, name: str, read_arrays: Callable[[], _Arrays]) -> Table:
    """`metrics`, `settings`, `notes`, `policy`, or one of the run's own tables or arrays."""
    plain = {"metrics": _metrics, "settings": _settings, "notes": _notes}
    if name in run.tables:
        return run.tables[name]
    if name in plain:
        return plain[name](run)
    arrays = read_arrays()
    if name == "policy":
        return _policy(run, arrays)
    if name in arrays:
        return Table(
            {
                **_indices(arrays[name], [f"axis_{n}" for n in range(arrays[name].ndim)]),
                "value": arrays[name].ravel().tolist(),
            }
        )
    raise StudyError(
        f"the run {run.id} has no {name!r}. "
        f"{suggest(name, [*plain, 'study', 'policy', 'arrays', *run.tables, *arrays])}"
    )


def study_file(run: Run) -> str:
    """A study file that reproduces the run. It states every setting, so a change of defaults cannot affect it."""
    data = run.provenance.get("data", {})
    folders, held = run.provenance.get("folders", []), any(map(is_held, data))
    needs = [
        f"The run {run.id}. The same data, plugins and libraries give that id again.",
        *(f"Data: {to_json(name)}, SHA-256 {sha256}" for name, sha256 in data.items()),
        *(["Data is looked for beside this file, then in data_folders, then under --data."] if folders else []),
        *(["Data from Python is looked for in the store that has this run, then beside this file."] if held else []),
        "Libraries: " + ", ".join(f"{name} {version}" for name, version in run.provenance.get("libraries", {}).items()),
        "Plugins from: "
        + to_json(
            sorted(
                {f"{each['package']} {each['version']}".strip() for each in run.provenance.get("plugins", {}).values()}
            )
        ),
    ]
    return "".join(f"# {line}\n" for line in needs) + "\n" + tomli_w.dumps(study_of(run))


def study_of(run: Run) -> dict[str, Any]:
    """The study that reproduces the run. It gets a new name, so that its runs do not supersede the original's."""
    packages = dict.fromkeys(each["package"] for each in run.provenance.get("plugins", {}).values())
    files = {
        "plugins": [package for package in packages if package.endswith(".py")],
        "data_folders": run.provenance.get("folders", []),
    }
    locations = {key: paths for key, paths in files.items() if paths}
    return {"name": f"{run.study} {run.id[:8]}", **locations, **_without_none(run.settings), "cases": {run.case: {}}}


def _without_none(value: Any) -> Any:
    """TOML has no null. A setting that was left out is left out again."""
    if isinstance(value, Mapping):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return [_without_none(item) for item in value] if isinstance(value, list) else value


def _metrics(run: Run) -> Table:
    fields = ("value", "standard_error", "unit", "description")
    metrics = run.estimates.values()
    return Table(
        {"name": list(run.estimates), **{field: [getattr(each, field) for each in metrics] for field in fields}}
    )


def _settings(run: Run) -> Table:
    settings = dict(flattened(run.settings))
    return Table({"key": list(settings), "value": [value_text(value) for value in settings.values()]})


def _notes(run: Run) -> Table:
    return Table(
        {field: [getattr(note, field) for note in run.notes] for field in ("source", "text", "count", "warning")}
    )


def _policy(run: Run, arrays: _Arrays) -> Table:
    if "policy" in arrays and "actions" in arrays:
        policy, actions = arrays["policy"], arrays["actions"]
        probabilities: Any = arrays["policy_chances"].reshape(policy.size, -1).T if "policy_chances" in arrays else []
        return Table(
            {
                **_indices(policy, ["period", "state", "regime", "steps_with_lost_load"]),
                "action": [
                    actions[index].item() if index < len(actions) else None for index in policy.ravel().tolist()
                ],
                **{
                    f"chance_of_{action}": column.tolist()
                    for action, column in zip(actions, probabilities, strict=False)
                },
            }
        )
    if run.status == "done" and (table := _solver_of(run).policy_table(arrays)):
        return table
    why = (
        f"it is {run.status}"
        if run.status != "done"
        else f"its solver keeps none. {suggest('', [*run.tables, *arrays])}"
    )
    raise StudyError(f"the run {run.id} has no policy table, since {why}")


def _solver_of(run: Run) -> type["Solver"]:
    # Loading the plugins is slow, and no other export needs them.
    from tailrace._host.contracts import Solver
    from tailrace._host.registry import Registry

    name = run.settings["solver"]["use"]
    return next((solver for solver in Registry().all(Solver) if solver.name == name), Solver)


def _indices(array: NDArray[Any], names: list[str]) -> dict[str, list[int]]:
    return {name: index.ravel().tolist() for name, index in zip(names, np.indices(array.shape), strict=False)}
