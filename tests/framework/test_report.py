import html
import json
import re
from pathlib import Path

import pytest

import tailrace
from tests.support import toy
from tests.support.studies import SMALL, plugin, write_study

HOSTILE = '<script>alert(1)</script> "$\\frac{a$" & _x {{ 7 }} 水'


def finding(study=None, **options):
    page = tailrace.Store().report(study, "report.html", **options).read_text()
    section = page.partition('<section id="finding">')[2].partition("</section>")[0]
    section = re.sub(r'<div class="table">.*?</table>|<figure>.*?</figure>', "", section, flags=re.DOTALL)
    return [html.unescape(text) for text in re.findall(r">([^<>\n]+)<", section)]


def test_the_finding_is_computed_from_the_results():
    neutral, averse = (run.metrics for run in tailrace.run(write_study(), overrides={"system.curtailment_cost": 0.3}))
    more, less = (100 * (averse[name] / neutral[name] - 1) for name in ("backtest.cost", "backtest.curtailed_energy"))
    found = re.match(r"averse costs ([\d.]+) % more and curtails ([\d.]+) % less than neutral\.", finding()[1])
    assert [float(number) for number in found.groups()] == pytest.approx([more, -less], abs=0.5)
    tail = 100 * (1 - averse["backtest.curtailed_energy_cvar"] / neutral["backtest.curtailed_energy_cvar"])
    assert f"In the worst 5 % of outcomes, curtailed energy is {tail:.0f} % lower" in finding()[1]
    assert all(term in Path("report.html").read_text() for term in ("EUE (EENS)", "LOLH"))


def test_it_claims_no_difference_that_it_cannot_show_and_names_what_broke():
    cases = {"a": 0.3, "close": 0.3001, "safer": 1.0, "broken": 7.0, "impossible": 8.0, "never": 9.0}
    top = "cases = { " + ", ".join(f"{case} = {{ system.x = {x} }}" for case, x in cases.items()) + " }"
    toy.run(
        "",
        "replications = 3\n" + top,
        {"path_noise": 0.01, "tree_noise": 0.001, "breaks": "{ raise = 7.0, infeasible = 8.0 }"},
        cases=list(cases)[:-1],
    )
    assert [line.partition(" In the worst")[0] for line in finding()[1:5]] == [
        "close has slightly lower unserved than a, with no clear difference in cost.",
        "safer costs 4.9 % more and has 74 % lower unserved than a.",
        "broken failed, so it has no results.",
        "impossible is infeasible: no policy meets its constraints.",
    ]
    page = Path("report.html").read_text()
    assert "lower unserved than a. In the worst 5 % of outcomes, cost is 5." in page
    assert "ZeroDivisionError: a bug" in page
    assert re.search(r"<li>[^<]*\bnever\b", page.partition('id="warnings"')[2])


class Rehearsal(tailrace.Evaluator):
    name, wording = "rehearsal", "rehearsed <dry>"

    def paths(self, process, context):
        return process.sample(context.rng, 2)

    def measure(self, trajectories, context):
        cost = tailrace.Metric(float(trajectories.values["cost"].mean()), "EUR", headline=True)
        results = tailrace.Results({"cost": cost})
        return results | results.under("winter", "rehearsed in winter") | results.under("summer")


def test_a_plugins_evaluator_is_reported_in_its_own_words_without_the_plugin():
    evaluators = [{"use": "monte-carlo", "paths": 50}, {"use": "rehearsal"}]
    toy.run("", system={"x": 0.3}, plugins=[Rehearsal], overrides={"evaluators": evaluators})
    told = " ".join(finding())
    assert "Figures are simulated. Rehearsed <dry>, it costs 10 EUR." in told
    assert "Simulated, it" not in told
    headings = " ".join(Path("report.html").read_text().replace("<br>", " ").split())
    for words in ("rehearsed &lt;dry&gt;", "rehearsed in winter", "by rehearsal, summer", "simulated"):
        assert f"{words}</th>" in headings


def test_a_search_is_worded_in_its_tables_and_figures_even_if_it_chose_nothing():
    toy.run('use = "target"\nover = { "system.x" = [0.0, 0.1] }\nby = "monte-carlo.unserved"\nlimit = 1')
    assert "chose nothing" in finding()[0]
    assert "Unserved, simulated" in Path("report.html").read_text().partition("<thead>")[2].partition("</thead>")[0]
    (frontier,) = tailrace.Store().figures("toy", "frontier").values()
    assert frontier.axes[0].get_xlabel().startswith("Unserved, simulated (MWh")


def test_a_wording_that_is_not_text_is_refused():
    with pytest.raises(TypeError, match=r"winter\b.*\b3"):
        tailrace.Results().under("winter", 3).check()


def test_a_search_leads_with_its_choice_or_with_having_none():
    toy.run(toy.grid(4), system={"y": 0.75})
    assert finding()[0] == (
        "The search chose x 0.75, which costs 5.3 % less and has 60 % lower unserved than the first tried (x "
        "0). Those figures are simulated."
    )
    toy.run(toy.grid(4).replace("grid", "target") + '\nby = "monte-carlo.unserved"\nlimit = 0')
    assert finding()[0].startswith("The search chose nothing. No trial has")


def test_a_study_in_which_all_failed_or_nothing_was_evaluated_still_has_a_report():
    toy.run("", system={"breaks": "{ raise = 0.0 }"})
    assert finding() == ["base failed, so it has no results."]
    toy.run("", system={"x": 2}, overrides={"evaluators": []})
    assert finding()[0] == "base has objective of 2."
    assert "EUE" not in Path("report.html").read_text()


def test_a_figure_plugin_joins_the_report_and_one_that_breaks_spoils_nothing():
    class Mine(tailrace.Figure):
        name = "mine"

        def draw(self, canvas):
            yield tailrace.Chart(canvas.panels()[0], f"My view of {', '.join(canvas.cases)}")

    class Broken(Mine):
        name = "broken"

        def draw(self, canvas):
            raise KeyError("a bug")

    toy.run("")
    with pytest.warns(UserWarning, match="'broken'.*KeyError"):
        finding(plugins=[plugin(Broken, Mine)])
    page = Path("report.html").read_text()
    assert "My view of base" in page
    assert "KeyError" in page.partition('id="warnings"')[2]


@pytest.mark.slow
def test_in_a_browser_there_is_no_error_no_request_and_no_overflow_and_names_stay_text(cli, chromium):
    from playwright.sync_api import sync_playwright

    text = SMALL.replace('"small"', json.dumps(HOSTILE)).replace("averse", json.dumps("_" + HOSTILE))
    cli("run", write_study(text + '[cases.searched.search]\nuse = "grid"\nover = { system.units = [5, 6] }'))
    Path("load.csv").unlink()
    written = cli("report", HOSTILE, "--output", "out/report.html")
    assert written.stderr == ""
    address, events = Path(written.stdout.strip()).as_uri(), []
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        for width in (1280, 360):
            page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
            for kind in ("console", "pageerror", "dialog", "requestfailed"):
                page.on(kind, lambda event: events.append(event))
            page.on(
                "request",
                lambda request: request.url == address or request.url.startswith("data:") or events.append(request),
            )
            page.goto(address)
            assert (page.title(), page.inner_text("h1"), page.locator("script").count()) == (HOSTILE, HOSTILE, 0)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.evaluate(
                "document.images.length > 6 && [...document.images].every(image => image.naturalWidth)"
            )
        assert page.locator("h2").all_inner_texts() == [
            "Comparison",
            "Figures",
            "Searches",
            "Warnings, and notes on the data",
            "Assumptions",
            "Provenance",
        ]
    assert events == []


@pytest.mark.slow
def test_cases_in_other_units_on_other_years_or_with_other_overrides_are_not_passed_off_as_alike(cli):
    cases = """
[cases.euro]
system.cost_unit = "EUR"
[cases.late]
evaluators = [{ use = "backtest", first_year = 2004 }]
"""
    text = SMALL.replace('use = "backtest"', 'use = "backtest"\nlast_year = 2002') + cases
    changes = cli("run", write_study(text)).stdout.partition("Change from")[2]
    assert ("cost units/year" in changes, "EUR" in changes, "on other paths or years" in changes) == (True, False, True)
    cli("run", "study.toml", "--case", "averse", "--set", "system.units=2")
    with pytest.warns(UserWarning, match=r"\beuro\b"):
        assert any("averse with system.units = 2" in line for line in finding())


def test_a_search_that_breaks_off_does_not_hide_the_one_before():
    toy.run(toy.grid(4))
    with pytest.raises(tailrace.StudyError):
        toy.run(toy.grid(4), overrides={"search.by": "typo"})
    assert finding()[0].startswith("The search chose x 0.25")
    assert "did not finish, so this shows the one before" in Path("report.html").read_text()


def test_searches_that_all_choose_nothing_are_told_apart_by_case():
    toy.run(
        toy.grid(2).replace("grid", "target") + '\nby = "monte-carlo.unserved"\nlimit = 0', "cases = { a = {}, b = {} }"
    )
    assert [line[:6] for line in finding()] == ["For a,", "For b,"]
