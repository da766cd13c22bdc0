"""Rows and columns that sum up the others."""

import re

from tailrace_plugins.tables.sheets import simplified

_WORDS = (
    r"(?:grand|sub|zwischen)?[- ]?(?:totals?|totale|totaux|totales|totalt|totaal|sum|summe|summa|suma|soma|somme|gesamt"
    r"|gesamtsumme|insgesamt|i ?alt|yhteensä|razem|celkem|toplam|итого|всего|合计|总计|合計)"
)
_ONLY = re.compile(rf"\W*(?:{_WORDS}|all(?:units|plants)?|overall|average|mean|σ)\W*(?:[(\[].*[)\]])?\W*")  # noqa: RUF001
_AMONG = re.compile(rf"(?<![^\W_]){_WORDS}(?![^\W_])")


def is_total(label: str) -> bool:
    return bool(_ONLY.fullmatch(simplified(label)))


def may_be_total(label: str) -> bool:
    """Such as "Total thermal", which only its numbers can tell from a plant of a firm of that name."""
    return bool(_AMONG.search(label.casefold()))
