"""Tables of amounts mean what their labels and units say."""

import calendar
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailrace import Context, Interval, StudyError
from tailrace_plugins.tables.amounts import amounts
from tailrace_plugins.tables.from_table import FromTable
from tailrace_plugins.tables.labels import Names, Periods
from tailrace_plugins.tables.listings import Attribute, listing
from tests.support.studies import built_in

YEAR = Periods(12, Interval.parse("month"))
REGIONS = [Names("regions", ["north east", "south", "West"])] * 2


def table(text, name="a.csv", **settings):
    Path(name).write_text(text.replace("|", "\n"))
    return FromTable(path=name, **settings)


def fleet(sizes, costs, unit="MW", money="cost units", context=None):
    """Each unit's size and cost, by its name."""
    sizes = table(sizes, "sizes.csv", column=2)
    costs = table(costs, "costs.csv", column=2) if isinstance(costs, str) else costs
    attributes = {"most": Attribute(sizes, unit=unit), "cost": Attribute(costs, unit=f"{money} per {unit}")}
    names, values = listing(attributes, context or Context())
    return dict(zip(names, values.tolist(), strict=True))


SPELLINGS = [
    list(calendar.month_name)[1:],
    [name.upper() for name in calendar.month_abbr[1:]],
    [f"{name}-21" for name in calendar.month_abbr[1:]],
    ["Jan", "Feb", "Mär", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov", "Dez"],
    ["janv.", "févr.", "mars", "avr.", "mai", "juin", "juil.", "août", "sept.", "oct.", "nov.", "déc."],
    ["jan", "fev", "mar", "abr", "mai", "jun", "jul", "ago", "set", "out", "nov", "dez"],
    [str(month) for month in range(12)],
    *(
        [form.format(month) for month in range(1, 13)]
        for form in ("{}", "M{:02}", "2021-{:02}", "2021{:02}", "15.{}.2021", "01.{:02}.2021", "{}/1/2021")
    ),
]


@given(st.sampled_from(SPELLINGS), st.permutations(range(12)))
def test_months_in_any_order_or_spelling_down_or_across(labels, order):
    down = table("month,x|" + "|".join(f" {labels[at]} ,{at}" for at in order), column="x")
    across = table(
        f"of,{','.join(labels[at] for at in order)},Total|x,{','.join(map(str, order))},66", "b.csv", row="X"
    )
    assert (
        amounts(down, "", Context(), [YEAR]).tolist() == amounts(across, "", Context(), [YEAR]).tolist() == [*range(12)]
    )


def test_weeks_by_their_dates_and_hours_by_their_ends():
    def read(times, step):
        rows = "|".join(f"{time},{at}" for at, time in enumerate(times))
        return amounts(table(f"t,x|{rows}", column="x"), "", Context(), [Periods(len(times), Interval.parse(step))])

    weeks = pd.date_range("2021-01-01", periods=52, freq="7D")
    assert read(weeks[::-1], "week").tolist() == list(range(52))[::-1]
    assert read(pd.date_range("2021-01-01 01:00", periods=8760, freq="h"), "hour").tolist() == list(range(8760))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([*SPELLINGS[0][:11], "October"], "'October'.*same period"),
        ([*SPELLINGS[0][:11], "Dezmber"], "'Dezmber'.*month"),
        ([*range(1, 12), 11], "'month'.* 1 to 12"),
    ],
)
def test_months_that_contradict_the_year_are_refused(labels, message):
    with pytest.raises(StudyError, match=message):
        amounts(table("month,x|" + "|".join(f"{label},1" for label in labels), column="x"), "", Context(), [YEAR])


def test_periods_whose_labels_cannot_be_read_go_by_position_with_a_warning():
    context, rows = Context(), "|".join(f"{letter * 4},{at}" for at, letter in enumerate("zyxwvutsrqpk"))
    assert amounts(table(f"kuu,x|{rows}", column="x"), "", context, [YEAR]).tolist() == list(range(12))
    assert ["'zzzz'" in note.text for note in context.notes if note.warning] == [True]


@given(
    st.permutations(range(3)),
    st.permutations(range(3)),
    st.sampled_from([("NorthEast", "SOUTH", " west"), "012", "123"]),
)
def test_a_matrix_by_names_or_numbers_in_any_order(rows, columns, labels):
    lines = [["", *(labels[at] for at in columns), "Sum"]]
    lines += [[labels[row], *(str(10 * row + at) for at in columns), "9"] for row in rows]
    read = amounts(table("|".join(map(",".join, [*lines, ["Total", "9", "9", "9", ""]]))), "", Context(), REGIONS)
    assert read.tolist() == [[0, 1, 2], [10, 11, 12], [20, 21, 22]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            ",north_east,south,west|north_east,0,1,1|suoth,1,0,1|west,1,1,0",
            "'suoth'.*regions.*'south'",
        ),
        (",a,b,c|a,0,1,1|b,1,0,1|c,1,1,0", "'a'.*regions"),
        (",south,west|south,0,1|west,1,0", "a.csv: .*'north east'"),
    ],
)
def test_a_matrix_that_contradicts_the_study_is_refused(text, message):
    with pytest.raises(StudyError, match=message):
        amounts(table(text), "", Context(), REGIONS)


def test_given_coefficients_go_by_the_names_of_their_series():
    means = table("month,b,a|" + "|".join(f"{month},{100 + month},{month}" for month in range(12, 0, -1)))
    given_ = {"names": ["a", "b"], "mean": means, "log_covariance": [0.0] * 12}
    process = built_in("periodic-ar", given=given_, stages=2).fit(Context())
    assert process.fit.arrays["mean"].tolist() == [[month, 100 + month] for month in range(1, 13)]


RIGHT = {"gas": [50, 80], "coal": [100, 20]}
COSTS = "unit,cost|GAS,80|Coal ,20"


@pytest.mark.parametrize(
    ("sizes", "costs"),
    [
        *(
            (f"unit,most|coal,100|gas,50|{total},150", COSTS)
            for total in ("TOTAL:", "Summe", "Grand total", "Total (MW)")
        ),
        ("unit,most|Total thermal,150|coal,100|gas,50", COSTS + "|Average,|Total,"),
        ("unit,most|coal,100|gas,50|,150", COSTS),
        ("unit,most|,MW|coal,100|gas,50", "unit,cost|name,$/MWh|gas,$80.00|coal,$ 20"),
        ("unit;most|-;[GW]|coal;0,1|gas;0,05", "unit;cost (€/MWh)|gas;80,00 €|coal;20,00 €"),
        ("unit,most (kW)|coal,100000|gas,50000||Source: made up, 2020-2021", COSTS),
    ],
)
def test_units_across_files_with_totals_units_and_currency_signs(sizes, costs):
    assert fleet(sizes, costs) == RIGHT


def test_numbered_units_go_by_their_numbers_and_unlabelled_ones_by_position():
    assert sorted(fleet("id,most|101,100|7,50", "id,cost|7,80|101,20").values()) == sorted(RIGHT.values())
    assert sorted(fleet("n,most|1,50|0,100", "n,cost|1,20|2,80").values()) == sorted(RIGHT.values())
    assert fleet("unit,most|coal,100|gas,50", [20, 80]) == RIGHT
    assert fleet("unit,most|coal,100|gas,50", table("cost|20|80", column="cost")) == RIGHT
    assert fleet("unit,most|TotalEnergies,5|Summerside,4", "unit,cost|Summerside,-$2|TotalEnergies,($3)") == {
        "TotalEnergies": [5, -3],
        "Summerside": [4, -2],
    }


@pytest.mark.parametrize(
    ("sizes", "costs", "message"),
    [
        ("unit,most|coal,100|gas,50", "unit,cost|coal,20|oil,80", "^costs.csv.*'oil'.*sizes.csv"),
        ("unit,most|coal,100|gas,50", "unit,cost|coal,20", "^sizes.csv.*'gas'.*costs.csv"),
        ("id,most|101,100|7,50", "id,cost|8,80|101,20", "^costs.csv.*'8'"),
        ("unit,most|a,1|a,2|b,7", "unit,cost|b,1|a,2|a,3", "costs.csv and sizes.csv.*repeat"),
        ("unit,most|coal,100|Total Gas,50", COSTS, "line 3.*'Total Gas'.*row = "),
        ("unit,most|coal,n/a|gas,50", COSTS, "line 2, column 'most': 'n/a'"),
        ("unit,most|coal,100||gas,", COSTS, "line 4, column 'most': ''"),
        ("unit,most|coal,100|gas,50", "unit,cost|gas,$80|coal,€20", "line 3.*'€20'.*currency"),
        ("unit,most|coal,100|gas,50", "unit,cost (EUR/kWh)|gas,0.08|coal,0.02", 'cost_unit = "EUR"'),
    ],
)
def test_what_could_be_misread_is_refused(sizes, costs, message):
    with pytest.raises(StudyError, match=message):
        fleet(sizes, costs)


def test_a_list_beside_tables_in_two_orders_is_refused():
    attributes = {
        "most": Attribute(table("unit,most|coal,100|gas,50", column="most")),
        "cost": Attribute(table(COSTS, "b.csv", column="cost")),
        "least": Attribute([10, 0]),
    }
    with pytest.raises(StudyError, match="order") as refused:
        listing(attributes, Context())
    assert refused.value.setting == "least"


@pytest.mark.parametrize(
    ("heading", "unit", "money", "cost"),
    [
        ("ct/kWh", "MWh", "EUR", 80),
        ("€/kWh", "MW-month", "EUR", 8000),
        ("$/MWh", "GWh", "k$", 8),
        ("$/MWh", "GWh", "USD", 8000),
    ],
)
def test_a_price_is_converted_to_the_studys_money_and_unit(heading, unit, money, cost):
    assert fleet("unit,most|gas,5", f"unit,cost [{heading}]|gas,8", unit, money) == {"gas": [5, pytest.approx(cost)]}


@pytest.mark.parametrize(
    ("sizes", "costs", "warning"),
    [
        ("unit,most (m3/s)|gas,5", [1], "sizes.csv: .*m3/s.* MW"),
        ("unit,most|System,150|coal,100|gas,50", 1, "first row, 'System'"),
        ("unit,most|,100|,50|,150", 1, "last row, ''"),
        ("id,most|101,100|7,50", "no,cost|8,80|101,20", "costs.csv and sizes.csv.*position"),
        ("unit,most (1000 MW)|gas,5", 1, r"'most \(1000 MW\)'.* MW"),
        ("unit,gigawatts|gas,5", 1, "'gigawatts'.* MW"),
        ("unit,most|gas,5", "unit,cost|gas,£1", "costs.csv: .*£.*EUR per MW"),
        ("unit,most|gas,5|gas,6", "unit,cost|gas,1|gas,2", "costs.csv.*repeat.*position"),
        ("unit,most|gas,5", "unit,cost (NOK/MWh)|gas,1", "costs.csv: .*NOK/MWh.*EUR per MW"),
        ("unit,most|coal,100|gas,50|kaikki,150", 1, "last row, 'kaikki'"),
    ],
)
def test_what_cannot_be_checked_is_warned_of(sizes, costs, warning):
    fleet(sizes, costs, money="EUR", context=(context := Context()))
    assert [bool(re.search(warning, note.text)) for note in context.notes if note.warning] == [True]


@pytest.mark.parametrize("text", ["tier,depth|,%|first,0.5", "tier,depth|first,0.5%"])
def test_a_share_in_percent(text):
    depth = amounts(table(text, column="depth"), "", Context(), unit="dimensionless")
    np.testing.assert_allclose(depth, 0.005)


@pytest.mark.parametrize(
    ("sizes", "costs"),
    [
        ("region,unit,x|n,coal,100|n,gas,50|Total,,150", "region,unit,x|n,gas,80|n,coal,20"),
        (",unit,x|0,coal,100|1,gas,50", ",x,unit|0,80,gas|1,20,coal"),
        ("plant,unit,x|A,1,100|A,2,50", "plant,unit,x|A,2,80|A,1,20"),
        ("id,name,x|1,coal,100|2,gas,50", "id,x|2,80|1,20"),
        ("name,x|Main,100|#2,50", "name,x|#2,80|Main,20"),
        ("name,x,in|coal,0.1,GW|gas,50,MW", "name,x|gas,80|coal,20"),
    ],
)
def test_whichever_column_tells_the_rows_apart_labels_them(sizes, costs):
    attributes = {
        "most": Attribute(table(sizes, column="x"), unit="MW"),
        "cost": Attribute(table(costs, "b.csv", column="x")),
    }
    assert sorted(listing(attributes, Context())[1].tolist()) == sorted(RIGHT.values())


@pytest.mark.parametrize("row", ["{year},{name}", "{year},{number}", "{index},{name}", "{index},{number}"])
def test_months_in_the_second_column(row):
    months = enumerate([*range(10, 13), *range(1, 10)])
    labels = {at: {"index": index, "year": 2023 + (at < 10), "number": at} for index, at in months}
    rows = "|".join(f"{row.format(name=calendar.month_abbr[at], **fields)},{at}" for at, fields in labels.items())
    assert amounts(table(f"a,month,x|{rows}", column="x"), "", Context(), [YEAR]).tolist() == list(range(1, 13))


@pytest.mark.parametrize("heading", ["most/GW", "MostGW", "most (GW net)", "most_gw"])
@pytest.mark.parametrize("price", ["cost $/kWh", "cost_usd_per_kwh"])
def test_a_unit_with_no_brackets(heading, price):
    assert fleet(f"unit,{heading}|gas,0.05", f"unit,{price}|gas,0.08", money="$") == {"gas": pytest.approx([50, 80])}


@pytest.mark.parametrize(
    "text",
    ["to\\from,a,b|a,0,2000|b,1000,0", "GW,a,b|a,,1|b,2,-", "from,b,a|,0,2000|,1000,0", "from (GW),b,a|a,1,0|b,0,2"],
)
def test_a_matrixs_corner_gives_its_direction_and_unit(text):
    read = amounts(table(text), "", Context(), [Names("regions", ["a", "b"])] * 2, unit="MW")
    assert read.tolist() == [[0, 1000], [2000, 0]]
