"""The manual's generated pages. `make reference` writes them, and records new public names."""

import inspect
import re
import tempfile
from contextlib import chdir
from functools import partial
from itertools import groupby

import click

import tailrace
import tailrace.testing
from tailrace._cli.main import main as cli
from tailrace._host.hooks import CONTRACTS
from tailrace._report.components import component_details
from tailrace._report.formats import render
from tailrace._report.text import Grid
from tailrace._study.sections import StudyFile
from tailrace_store.formats import FORMATS
from tests.support import api, pairings, public
from tests.support.studies import ROOT

FOLDER = ROOT / "docs/reference"
NOTICE = "This page is generated from the code, by `make reference`."


def table(header, rows):
    return render(tailrace.Table({}), "markdown", grid=Grid("", header, rows)).rstrip()


def components():
    yield f"# Components\n\n{NOTICE} `tailrace plugins NAME` shows the same."
    yield "## The keys of a study"
    yield table(["key", "meaning"], [[key, field.description] for key, field in StudyFile.model_fields.items()])
    for contract in CONTRACTS:
        yield f"## Kind: {contract.kind}\n\n{inspect.getdoc(contract)}"
        for offer in sorted(
            (each for each in pairings.REGISTRY.offers if issubclass(each.component, contract)),
            key=lambda each: each.component.name,
        ):
            _, words, *grids = component_details(offer)
            yield f"### {offer.component.name}\n\n{words}"
            yield from (table(grid.header, grid.rows) for grid in grids)


def commands():
    yield f"# Commands\n\n{NOTICE} `--help` shows the same."
    for name, command in public.commands():
        context = click.Context(
            command, info_name=name, terminal_width=110, max_content_width=110, **cli.context_settings
        )
        yield f"## {name}\n\n```text\n{command.get_help(context)}\n```"


def store():
    yield f"# The store's views\n\n{NOTICE} Its format is {FORMATS[-1]}."
    yield "Query the views, from `tailrace query`, `sqlite3`, pandas or Datasette. The tables beneath them may change."
    rows = [[name, re.search("-- (.*)", sql)[1], ", ".join(columns)] for name, (sql, columns) in public.views().items()]
    yield table(["view", "a row is", "columns"], rows)


def pairs():
    yield f"# Pairings\n\n{NOTICE}"
    yield (
        "Each system is tried with the input shown. A test runs every pairing of system, objective, "
        "constraint, solver and "
        "evaluator that these tables allow, with `entropic` standing for its like under constraints. "
        "It checks that each other is refused before it runs, with a "
        "message that names "
        "what would work. Another input can allow more: `sddp` and `extensive-form` need one with no memory of "
        "its own, "
        "`backtest` one with history, and `all-scenarios` a small tree. The constraints are those that some solver "
        "takes: the rolling ones take [no cap on a mean](../constraints.md#on-a-staged-lp)."
    )
    rows, objectives = [], {}
    for system, (model, _) in pairings.SYSTEMS.items():
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            solved = allowed(
                system,
                [(each, None, solver, "monte-carlo") for solver in pairings.SOLVERS for each in pairings.OBJECTIVES],
            )
            solvers = list(dict.fromkeys(pairing[2] for pairing in solved))
            tried = [("mean", each, solver, "monte-carlo") for each in pairings.CONSTRAINTS for solver in solvers]
            constraints = dict.fromkeys(pairing[1] for pairing in allowed(system, tried))
            evaluators = allowed(system, [("mean", None, solvers[0], each) for each in pairings.EVALUATORS])
        for solver, own in groupby(solved, lambda pairing: pairing[2]):
            objectives.setdefault(solver, set()).update(pairing[0] for pairing in own)
        taken = "all" if len(constraints) == len(pairings.CONSTRAINTS) else ", ".join(constraints) or "none"
        rows.append(
            [
                system,
                model["use"] if model else "none",
                ", ".join(solvers),
                taken,
                ", ".join(each[3] for each in evaluators),
            ]
        )
    yield table(["system", "input", "solvers", "constraints", "evaluators"], rows)
    yield table(
        ["solver", "objectives"], [[solver, ", ".join(sorted(own))] for solver, own in sorted(objectives.items())]
    )


def allowed(system, tried):
    return [pairing for pairing, refusal in pairings.refusals(system, tried).items() if refusal is None]


PAGES = {"components": components, "commands": commands, "store": store, "pairings": pairs}
PAGES |= {tier: partial(api.page, tier, NOTICE) for tier in api.TIERS}


def page(name):
    return "\n\n".join(PAGES[name]()) + "\n"


def main():
    FOLDER.mkdir(exist_ok=True)
    for name in PAGES:
        (FOLDER / f"{name}.md").write_text(page(name))
    record, offered = ROOT / "tests/public.txt", set(public.surface())
    promised = set(record.read_text().splitlines()) if record.exists() else set()
    if broken := public.breaks(promised, offered):
        raise SystemExit("These would break programs that are written against a release:\n" + "\n".join(broken))
    record.write_text("".join(f"{line}\n" for line in sorted(offered | promised)))


if __name__ == "__main__":
    main()
