"""The PyPSA features that are supported. Any other that would change PyPSA's optimum is refused by name."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

# For each kind, a regular expression of the supported input attributes. Any other must keep its default.
_LIMITS = "p_nom|p_min_pu|p_max_pu|p_set|marginal_cost"
_RAMPS = "p_init|ramp_limit_(up|down|start_up|shut_down)"
_BRANCH = "bus[01]|s_nom|s_max_pu|x|r|length|num_parallel"
SUPPORTED = {
    "generators": f"bus|sign|{_LIMITS}|{_RAMPS}|efficiency|e_sum_(min|max)",
    "loads": "bus|sign|p_set",
    "links": rf"bus\d+|efficiency\d*|{_LIMITS}|{_RAMPS}",
    "lines": _BRANCH,
    "transformers": f"{_BRANCH}|tap_(ratio|side|position)|phase_shift",
    "storage_units": f"bus|sign|{_LIMITS}|p_(dispatch|store)_set|spill_cost|marginal_cost_storage|max_hours|inflow|"
    "state_of_charge_(initial|set)|cyclic_state_of_charge|efficiency_(store|dispatch)|standing_loss",
    "stores": "bus|sign|e_(nom|min_pu|max_pu|initial|cyclic|set)|p_set|marginal_cost(_storage)?|standing_loss",
}
# These affect only investment, non-linear power flow, or features that are refused anyway.
_IRRELEVANT = (
    "name|type|carrier|active|control|q_set|g|b|weight|length|terrain_factor|model|build_year|lifetime|discount_rate|"
    r"[pse]_nom_\w+|(capital|overnight|fom|start_up|shut_down|stand_by)_cost|min_(up|down)_time|(up|down)_time_before|"
    r"maintenance_\w+|cyclic_delay\d*|\w+_per_period|v_ang_min"
)
BUDGETS = ("primary_energy", "operational_limit")
ON_CAPACITY = (
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
    "tech_capacity_expansion_limit",
)


def unsupported(network: Any) -> Iterator[str]:
    """A description of each unsupported feature that the network uses."""
    if network.has_scenarios:
        yield "scenarios. Give each as a separate network, in the setting weather"
        return
    if network.has_investment_periods:
        yield "investment periods"
        return
    if len(processes := network.c.processes.static.query("active").index):
        yield f"processes, such as {processes[0]!r}"
    for name, limit in network.c.global_constraints.static.iterrows():
        if limit["type"] not in (*BUDGETS, *ON_CAPACITY) or pd.notna(limit["investment_period"]):
            yield f"the global constraint {name!r}, of the type {limit['type']!r}"
    for kind, supported in SUPPORTED.items():
        component = network.c[kind]
        active = component.static[component.static["active"]]
        yield from (f"a piecewise {name} of {kind}" for name, curves in component.piecewise.items() if not curves.empty)
        inputs = component.defaults[component.defaults["status"].str.startswith("Input")]["default"]
        for attribute, default in inputs.items() if len(active) else ():
            if attribute in active and not re.fullmatch(f"{supported}|{_IRRELEVANT}", attribute):
                varying = component.dynamic.get(attribute, pd.DataFrame()).filter(active.index)
                others = [*_non_default(active[[attribute]].T, default), *_non_default(varying, default)]
                yield from (f"{attribute} of {kind}, such as {name!r}" for name in others[:1])


def _non_default(values: pd.DataFrame, default: Any) -> list[str]:
    """The columns with a value other than the default."""
    return list(values.columns[(values.notna() & (values != default)).any()])
