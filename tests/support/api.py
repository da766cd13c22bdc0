"""The Python reference, made from the docstrings of the public names."""

from functools import cache

import griffe

import tailrace
import tailrace.testing
from tests.support.studies import ROOT

TIERS = {
    "python": (
        "Python: running studies",
        {
            "Running": "run validate dry_run StudyResult",
            "Past results": "Store format_table write_table",
            "What a run holds": "Run Metric Table Trial SearchResult Estimate Decision Amount",
            "Errors": "StudyError StoreError",
        },
    ),
    "python-plugins": (
        "Python: writing plugins",
        {
            "Components": "System Constraint Objective InputModel Reader Evaluator Search Figure",
            "Settings and context": "Component setting Settings Context suggest hookimpl",
            "Staged LPs": "StagedLp Stage State StateArray Expression ExpressionArray Relation RelationArray Quantity "
            "Rule INFINITE_FROM as_stochoptformat",
            "Policy graphs": "StagedProcess Noise Node StagedInputs Visit Scenarios Evolution EvolvingProcess "
            "DerivedProcess MarkovChainProcess",
            "MDPs": "CyclicMdp Step Scale RegimeProcess JointRegimeProcess RegimeInputs",
            "Risk and constraints": "RiskMeasure MeanCvar Bpoe Cap Constrainable",
            "Data": "Series SeriesName DataFile DataFiles DataFolder Survey Interval Zone convert in_years",
            "Evaluation": "Paths Record Trajectories Timescale Limit Tally Results",
            "Searches and figures": "Exploration Training Verdict Canvas Chart TradeOff ResultSource",
            "Testing": " ".join(f"testing.{name}" for name in tailrace.testing.__all__ if name != "check_solver"),
            "Array types": "Floats Integers Booleans",
        },
    ),
    "python-solvers": (
        "Python: writing solvers",
        {
            "The contract": "Solver Solution Policy Situation InfeasibleError RunId testing.check_solver",
            "For staged LPs": "StageProgram Terms StagedPolicy HistoryPolicy HindsightPolicy Decider Follower",
            "For MDPs": "MdpTables MdpPolicy categorical",
            "A problem form of your own": "Problem Process PathInputs",
        },
    ),
}
NAMES = [name for _, groups in TIERS.values() for names in groups.values() for name in names.split()]


@cache
def _package():
    loader = griffe.GriffeLoader(search_paths=[ROOT / "framework", ROOT / "store"], docstring_parser="google")
    loader.load("tailrace_store")
    return loader.load("tailrace")


@cache
def find(name):
    """`Component` is not public, but every contract has its members, so they are listed once under its name."""
    found = _package()["_host.component.Component" if name == "Component" else name]
    return found.final_target if found.is_alias else found


def page(tier, notice):
    title, groups = TIERS[tier]
    yield f"# {title}\n\n{notice} Examples assume `import numpy as np` and `import tailrace.testing`."
    for group, names in groups.items():
        yield f"## {group}"
        for name in names.split():
            yield "### Every component" if name == "Component" else f"### {name}"
            yield from _entry(name, find(name))


def members(owner):
    """The public members that it defines, or inherits from a base that has no entry of its own."""
    listed = {find(name).path for name in NAMES}
    bases = [base for base in owner.mro() if base.path in listed]
    covered = {each.path for base in bases for each in (base, *base.mro())}
    found = {}
    for base in (owner, *(base for base in owner.mro() if base.path not in covered)):
        for name, member in base.members.items():
            is_override = not member.docstring and any(name in other.all_members for other in bases)
            is_hidden = name.startswith("_") or name in ("label", "model_config") or is_override
            if not is_hidden and (name not in found or (member.docstring and not found[name].docstring)):
                found[name] = member
    return found


def examples(name):
    """The docstrings of a name and of its members, in order. They run as one session."""
    found = find(name)
    owners = [found, *(members(found).values() if found.is_class else ())]
    return "\n\n".join(owner.docstring.value for owner in owners if owner.docstring)


def _entry(name, found):
    assert found.docstring, f"tailrace.{name} is public, so it needs a docstring"
    if name != "Component":
        yield _code(_declaration(f"tailrace.{name}", found))
    described = members(found) if found.is_class else {}
    attributes = {key: member for key, member in described.items() if member.is_attribute}
    yield from _sections(found, attributes)
    for key, method in described.items():
        if method.is_function:
            assert method.docstring, f"tailrace.{name}.{key} is public, so it needs a docstring"
            yield f"#### {found.name}.{key}"
            yield _code("@abstractmethod\n" * ("abstractmethod" in method.labels) + _declaration(key, method))
            yield from _sections(method, {})


def _declaration(name, found):
    if found.is_attribute:
        return f"{name} = {found.value}"
    if found.is_class and not _parameters(found):
        bases = [str(base) for base in found.bases if str(base).partition("[")[0] in (*NAMES, "Generic", "Exception")]
        return f"class {name}" + (f"({', '.join(bases)})" if bases else "")
    parts, is_after_star = [], False
    for parameter in _parameters(found):
        stars = {"variadic positional": "*", "variadic keyword": "**"}.get(parameter.kind.value, "")
        parts += ["*"] * (parameter.kind.value == "keyword-only" and not is_after_star)
        is_after_star |= stars == "*" or parameter.kind.value == "keyword-only"
        default = "" if stars or parameter.default is None else f" = {parameter.default}"
        parts.append(f"{stars}{parameter.name}: {parameter.annotation}{default}")
    returns = "" if found.is_class else f" -> {found.returns}"
    line = f"{name}({', '.join(parts)}){returns}"
    return line if len(line) <= 80 else f"{name}(\n" + "".join(f"    {part},\n" for part in parts) + f"){returns}"


def _parameters(found):
    return [each for each in found.parameters if each.name not in ("self", "cls") and not each.name.startswith("_")]


def _sections(found, attributes):
    sections = found.docstring.parsed
    listed = [each for section in sections if _is(section, "attributes") for each in section.value]
    words = {each.name: each.description for each in listed}
    # Overrides of a base's attributes, and slots, which the parser does not see.
    for name in [name for name in words if name not in attributes]:
        assert name in found.all_members or name in getattr(tailrace, found.name).__slots__, f"{found} has no {name}"
    attributes = {name: found.all_members.get(name) for name in words} | attributes
    for section in sections:
        if _is(section, "text"):
            yield section.value
        elif _is(section, "parameters"):
            names = [each.name.lstrip("*") for each in section.value]
            assert names == [each.name for each in _parameters(found)], f"the Args of {found.path} are out of date"
            yield _table(["parameter", "meaning"], [[f"`{each.name}`", each.description] for each in section.value])
        elif _is(section, "returns"):
            yield "Returns: " + " ".join(each.description for each in section.value)
        elif _is(section, "raises"):
            yield from (f"Raises `{each.annotation}`: {each.description}" for each in section.value)
    if rows := [_attribute(found, name, member, words) for name, member in attributes.items()]:
        yield _table(["attribute", "type", "meaning"], rows)
    yield from (_code(section.value.description, "pycon") for section in sections if _is(section, "admonition"))


def _attribute(owner, name, member, words):
    fields = getattr(getattr(tailrace, owner.name, None), "model_fields", {})
    described = getattr(fields.get(name), "description", "")
    meaning = words.get(name) or (member.docstring.value if member.docstring else described)
    assert meaning, f"{owner.path}.{name} is public, so it needs a description"
    return [f"`{name}`", f"`{member.annotation}`" if member and member.annotation else "", meaning]


def _is(section, kind):
    return section.kind.value == kind


def _code(text, language="text"):
    return f"```{language}\n{text}\n```"


def _table(header, rows):
    cells = [[" ".join(cell.split()).replace("|", "\\|") for cell in row] for row in (header, *rows)]
    cells.insert(1, ["---"] * len(header))
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)
