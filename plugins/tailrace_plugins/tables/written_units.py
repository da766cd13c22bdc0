"""Recognising units in table headings."""

import re
from collections.abc import Sequence

CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽]|kr\.?|zł|EUR|USD|GBP|CHF|NOK|SEK|DKK|PLN|CZK|BRL|CAD|AUD|NZD|JPY|CNY|INR|ZAR)"
_MEASURE = (
    r"(?:[kKMGT]?(?:W(?:h|med|a|e|p|-?(?:month|week|day|year))?|J|VA|[vV][aA][rR])|(?:[kcmMh]|da)?m(?:\^?[23]|[²³])?"
    r"|ft(?:\^?3|³)?|cfs|cumecs|[kM]?t|kg|[lL]|M{0,2}(?:bbl|gal|Btu)|bu|h?Pa|°[CF]|%|p\.?u\.?)"
)
_SIGNS = {"€": "EUR", "$": "USD", "US$": "USD", "£": "GBP", "R$": "BRL", "NZ$": "NZD", "A$": "AUD", "C$": "CAD"}
_TIME = r"(?:s|sec|min|h|hr|hour|d|day|week|month|year|yr|a)"
_UNIT = re.compile(rf"(?:{_MEASURE}|[kM]?{CURRENCY}|ct|p(?= ?/))(?: ?/ ?(?:{_MEASURE}|{_TIME}))*")
_LAST_WORD = re.compile(r"(?i:(?:^|[ _/])([kMGT])W(h?))$|[a-z]([MGT])W(h?)$")
_PRICE_IN_WORDS = re.compile(rf"(?i)(?:^|[ _])({CURRENCY})(?:/|[ _]per[ _]|_)([kMGT])Wh$")
_QUALIFIER = re.compile(r"(?i) (?:net|gross|el|ac|dc|avg|average)$")
_MENTION = re.compile(
    r"(?i)(?<![a-z])(?:([kMGT])Wh?(?![a-z])|(k)ilowatt|(M)egawatt|(G)igawatt|(T)erawatt)|\b1[ ,.]?000 ?[kMGT]W"
)
_DURATION = re.compile(r"(?i)[ _(\[](?:(h)(?:rs?|ours?)?|(d)(?:ays?)?|(w)(?:ks?|eeks?)|(y)(?:rs?|ears?))[)\]]?$")
_PER_POWER = re.compile(r"(?i)(?:/|per)[ _]?([kMG])W(?![a-z])")
_OTHER_SCALE = re.compile(rf"(?<![a-zA-Z])[kKM]{CURRENCY}|(?i:thousand|million|000|month|\bmo\b|week|day)")
_OF_MONEY = re.compile(rf"(?i)price|pre[ic]s|prix|pre[cç]i?o|cost|lmp|\bper\b|_per_|/|{CURRENCY}")


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(text.strip("()[] ")))


def money_in(text: str) -> tuple[float, str]:
    """Split money into a scale and a currency ("" if unknown): "k€" is (1000, "EUR"), and "ct" is (0.01, "")."""
    if text in ("ct", "p"):
        return 0.01, ""
    found = re.fullmatch(rf"(k|M|thousand |million )??({CURRENCY})", text.strip())
    size = {"k": 1e3, "t": 1e3, "M": 1e6, "m": 1e6}.get(((found and found[1]) or " ")[0], 1.0)
    return size, _SIGNS.get(found[2], found[2]) if found else ""


def unit_in(heading: Sequence[str]) -> str | None:
    """The unit in a column's header cells: bracketed, in a separate row, or a suffix as in load_mw.

    Returns None unless exactly one unit is found.
    """
    bracketed = [text for cell in heading for text in re.findall(r"[(\[]([^()\[\]]+)[)\]]", cell)]
    bracketed = [_QUALIFIER.sub("", text) for text in bracketed]
    # Alone in the first row, "t" or "m" is more likely a name.
    alone = [cell for row, cell in enumerate(heading) if row or len(cell) > 2]
    found = {text.strip("()[] ") for text in (*bracketed, *alone) if is_unit(text)}
    for cell in () if found else heading:
        if price := _PRICE_IN_WORDS.search(cell):
            found.add(f"{price[1].upper() if len(price[1]) == 3 else price[1]}/{price[2].upper()}Wh")
        elif (word := _LAST_WORD.search(cell)) and not _OF_MONEY.search(cell[: word.start()]):
            found.add(f"{(word[1] or word[3]).upper()}W{(word[2] or word[4] or '').lower()}")
    unit = found.pop().replace(" ", "") if len(found) == 1 else None
    return unit and re.sub(r"\bKW", "kW", unit).replace("³", "3").replace("²", "2")


def hints_at_another(heading: str, unit: str) -> bool:
    """Whether a heading mentions a multiple of watts other than that of `unit`, such as GW or 1000 MW for MW."""
    in_unit, in_heading = ({"".join(found).upper() for found in _MENTION.findall(text)} for text in (unit, heading))
    return bool(in_unit and in_heading - in_unit)


def duration_in(heading: str) -> str | None:
    """The time unit that ends a heading such as "MTTR (days)" or "repair_hours"."""
    found = _DURATION.search(heading)
    return ("h", "day", "week", "year")[(found.lastindex or 1) - 1] if found else None


def per_power_in(heading: str) -> str | None:
    """The unit of power that a cost is per: "kW" in "Cost ($/kW-yr)"."""
    found = _PER_POWER.search(heading)
    return f"{found[1].upper().replace('K', 'k')}W" if found else None


def hints_at_another_scale(heading: str) -> bool:
    """Whether an annual cost's heading mentions thousands, millions or a shorter period: "k$/MW", "$/kW-month"."""
    return bool(_OTHER_SCALE.search(heading))
