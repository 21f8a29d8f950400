"""Tenors such as 3M and 2Y, which stand for the date that far ahead."""

import calendar
import datetime as dt
import re
import unicodedata

from jaxgreeks.tables.dates import DAYS_IN_A_YEAR, years_until

_UNIT = "d(?:ays?)?|w(?:eeks?|ks?)?|m(?:onths?|os?|ths?)?|y(?:ears?|rs?)?"
_PART = re.compile(rf"(\d{{1,5}}(?:[.,]\d+)?)[ -]?({_UNIT}) ?")
_SHORTEST = {"on": "1d", "o/n": "1d", "overnight": "1d", "tn": "2d", "t/n": "2d", "sw": "1w"}
# The months and the days in each unit.
_UNITS = {"d": (0, 1), "w": (0, 7), "m": (1, 0), "y": (12, 0)}
_MOST_MONTHS = 2400


def _months_on(start: dt.datetime, months: int) -> dt.datetime:
    year, month = divmod(start.year * 12 + start.month - 1 + months, 12)
    day = min(start.day, calendar.monthrange(year, month + 1)[1])
    return start.replace(year=year, month=month + 1, day=day)


def years_in(text: str, start: dt.datetime | None) -> float | None:
    """The years in a tenor, or None for other text. With no `start`, a month is a twelfth."""
    text = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    text = _SHORTEST.get(text, text)
    if not text or _PART.sub("", text):
        return None
    parts = [(float(n.replace(",", ".")), _UNITS[unit[0]]) for n, unit in _PART.findall(text)]
    months, days = (sum(count * unit[i] for count, unit in parts) for i in (0, 1))
    if start is None or months % 1 or months > _MOST_MONTHS:
        return months / 12 + days / DAYS_IN_A_YEAR
    return years_until(_months_on(start, int(months)) + dt.timedelta(days), start)
