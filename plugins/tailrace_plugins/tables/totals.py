"""Recognising rows and columns of totals."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from tailrace import Context
from tailrace_plugins.tables.cells import Column
from tailrace_plugins.tables.numbers import Decimal, parse_numbers
from tailrace_plugins.tables.sheets import simplified

_WORDS = (
    r"(?:grand|sub|zwischen)?[- ]?(?:totals?|totale|totaux|totales|totalt|totaal|sum|summe|summa|suma|soma|somme|gesamt"
    r"|gesamtsumme|insgesamt|i ?alt|yhteensä|razem|celkem|toplam|итого|всего|合计|总计|合計)"
)
_ONLY = re.compile(rf"\W*(?:{_WORDS}|all(?:units|plants)?|overall|annual|yearly|average|mean|σ)\W*(?:[(\[].*[)\]])?\W*")  # noqa: RUF001
_AMONG = re.compile(rf"(?<![^\W_]){_WORDS}(?![^\W_])")


def is_total(label: str, names: Collection[str] = ()) -> bool:
    """Whether a label means a total or an average, and is not one of the study's `names`."""
    return bool(_ONLY.fullmatch(simplified(label))) and simplified(label) not in names


def may_be_total(label: str) -> bool:
    """Whether a label contains a word for a total. "Total thermal" could be a subtotal or a plant's name."""
    return bool(_AMONG.search(label.casefold()))


def without_totals(
    labels: Column, columns: Sequence[Column], decimal: Decimal, names: Collection[str], context: Context
) -> list[int]:
    """The positions of the rows that are not totals. A doubtful row is refused unless it sums the others."""
    texts = labels.cells.tolist()
    rows = [at for at, text in enumerate(texts) if not is_total(text, names)]
    doubtful = [at for at in rows if may_be_total(texts[at]) and simplified(texts[at]) not in names]
    if len(rows) > 2 and not texts[rows[-1]] and all(texts[at] for at in rows[:-1]):
        doubtful.append(rows[-1])
    if doubtful:
        values = np.column_stack([parse_numbers(column, [""], decimal, finite=False) for column in columns])
        plain = [at for at in rows if at not in doubtful]
        for at in doubtful:
            since = max((other for other in doubtful if other < at), default=-1)
            groups = plain, [other for other in plain if since < other < at]
            if any(
                len(group) > 1 and np.isclose(values[group].sum(axis=0), values[at], rtol=1e-3).any()
                for group in groups
            ):
                rows.remove(at)
            else:
                labels.refuse(
                    np.arange(len(texts)) == at,
                    "may be a row of totals. If so, remove it, and if not, rename it. Or list the rows to read, as in "
                    'row = ["coal", "gas"].',
                )
    context.note(f"{labels.file}: rows of totals, left out", len(texts) - len(rows))
    return rows
