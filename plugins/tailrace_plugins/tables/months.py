"""Recognising month names in several languages."""

import re
import unicodedata

# In English, German, French, Spanish, Portuguese, Italian, Dutch and the Scandinavian languages.
_NAMES = (
    "january januar janner janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz maerz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maio maggio mei maj",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus augusti",
    "september septembre septiembre setiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre desember",
)


def month_of(label: str) -> int | None:
    """The month, from 0, of a name or its first three or more letters, with or without a year. None if unclear."""
    plain = unicodedata.normalize("NFKD", label.casefold()).encode("ascii", "ignore").decode()
    word = re.fullmatch(r"[\d\W]*([a-z]{3,})[\d\W]*", "".join(plain.split()))
    months = [at for at, names in enumerate(_NAMES) if word and f" {word[1]}" in f" {names}"]
    return months[0] if len(months) == 1 else None
