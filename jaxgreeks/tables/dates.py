"""Dates and times as people write them, and the years between two of them."""

import calendar
import datetime as dt
import math
import re
import unicodedata
import zoneinfo
from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl

from jaxgreeks.errors import InputError

# The years to an expiry date that has gone by. A negative number is bad input instead.
EXPIRED = -math.inf
DAYS_IN_A_YEAR = 365
_DAY = 86_400
_ENGLISH = "january february march april may june july august september october november december"
MONTHS = {name[:n]: i for i, name in enumerate(_ENGLISH.split(), 1) for n in (3, 4, 9)}
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_WEEKDAY = re.compile(rf"({'|'.join(_WEEKDAYS)})(?:day|s|sday|nesday|r|rs|rsday|urday)?[.,\s]+")
_ZONE_NAME = re.compile(r"\s+([A-Za-z]+(?:/[A-Za-z_-]+)+)$")
# Seconds or milliseconds since 1970, in this century.
_UNIX_TIME = re.compile(r"([1-4]\d{9})(\d{3})?")
_TIME = re.compile(
    r"[t\s,]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([ap]m)?\s*(z|utc|gmt|[-+]\d\d:?(?:\d\d)?)?$"
)
_EITHER_ORDER = re.compile(r"(\d\d?)(?:/(\d\d?)/(\d{4}|\d\d)|-(\d\d?)-(\d{4}))(?!\d)")
_DOTTED = re.compile(r"(\d\d?)\.(\d\d?)\.(\d{4}|\d\d)")
_FORMS = [
    re.compile(form)
    for form in (
        r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)",
        r"(?P<d>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<m>[a-z]+)[-/., ']*(?P<y>\d{4}|\d\d)",
        r"(?P<m>[a-z]+)[-. ]*(?P<d>\d\d?)(?:st|nd|rd|th)?[-, ]+(?P<y>\d{4})",
        r"(?P<m>[a-z]+)[-. ]*(?P<d>\d\d?),? ?'(?P<y>\d\d)",
    )
]


class DateError(ValueError):
    """Why a text is no one date, in words that follow "expiry is '…', "."""


class AmbiguousDateError(DateError):
    pass


def split_dates(text: str) -> list[str]:
    """The dates in a cell that holds a schedule."""
    return [part.strip(" '\"") for part in re.split(r"[;|\n]", text) if part.strip()]


def date_orders_of(texts: Iterable[str]) -> set[str]:
    """The orders shown by the dates that can be read only one way."""
    orders = set()
    for text in texts:
        if match := _EITHER_ORDER.match(text.strip()):
            first, second, _ = (int(part) for part in match.groups() if part)
            if min(first, second) <= 12 < max(first, second):
                orders.add("dmy" if first > 12 else "mdy")
    return orders


def _read_day(text: str, order: str | None) -> dt.date:
    if weekday := _WEEKDAY.match(text):
        date = _read_day(text[weekday.end() :], order)
        if _WEEKDAYS[date.weekday()] != weekday[1]:
            raise DateError(f"but {date} is a {date:%A}")
        return date
    if match := _EITHER_ORDER.fullmatch(text) or _DOTTED.fullmatch(text):
        day, month, year = (int(part) for part in match.groups() if part)
        if order is None and match.re is _DOTTED:
            order = "dmy"  # as it is wherever dots are the custom
        if order is None and day != month and max(day, month) <= 12:
            raise AmbiguousDateError(
                "which could be day first or month first: say which with date_order='dmy' or "
                "'mdy' (--date-order), or write dates as 2027-04-03"
            )
        if order == "mdy" or (order is None and month > 12):
            day, month = month, day
        if day <= 12 < month:
            raise DateError(
                f"which is not a date in the order {order!r} (date_order=, --date-order)"
            )
    elif match := next(filter(None, (form.fullmatch(text) for form in _FORMS)), None):
        year, day = int(match["y"]), int(match["d"])
        month = int(match["m"]) if match["m"].isdigit() else MONTHS.get(match["m"], 0)
    elif re.fullmatch(r"\d{5}(\.\d+)?", text):
        raise DateError("which looks like a spreadsheet's day number: format the cell as a date")
    elif re.fullmatch(r"\d{4}-\d\d", text):
        raise DateError("which is a month, but must have its day too")
    else:
        raise ValueError(text)
    return dt.date(year + 2000 if year < 100 else year, month, day)


def _zone(name: str) -> dt.tzinfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, OSError):
        raise DateError("whose time zone is not one such as America/New_York") from None


def read_moment(text: str, order: str | None) -> dt.datetime:
    """A date alone is its first second."""
    text = unicodedata.normalize("NFKC", text).strip()
    if named := _ZONE_NAME.search(text):
        return read_moment(text[: named.start()], order).replace(tzinfo=_zone(named[1]))
    if count := _UNIX_TIME.fullmatch(text := text.lower()):
        return dt.datetime.fromtimestamp(int(count[1]), dt.UTC)
    try:
        if not (match := _TIME.search(text)):
            return dt.datetime.combine(_read_day(text, order), dt.time())
        hour, minute, second, half, zone = match.groups()
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
        offset = "Z" if zone in ("z", "utc", "gmt") else zone or ""
        time = dt.time.fromisoformat(f"{hours:02}:{minute}:{second or '00'}{offset}")
        return dt.datetime.combine(_read_day(text[: match.start()], order), time)
    except DateError:
        raise
    except ValueError:
        raise DateError("which is not a date such as 2027-03-19 or 2027-03-19 16:00") from None


def read_as_of(value: Any, order: str | None) -> dt.datetime | None:
    if value is None:
        return None
    text = np.datetime_as_string(value, "s") if isinstance(value, np.datetime64) else str(value)
    try:
        moment = read_moment(text, order)
    except DateError as error:
        raise InputError(f"as_of is {text!r}, {error}") from None
    if not isinstance(value, dt.datetime) or value.tzinfo is None:
        return moment
    # Text keeps only the offset, where a zone also knows when the clocks change. So does a zone
    # from pytz, as pandas 2 gives, but that has its name.
    name = getattr(value.tzinfo, "zone", None)
    return moment.astimezone(_zone(name) if name else value.tzinfo)


def read_time_of_day(name: str, value: Any) -> dt.time | None:
    if value is None or isinstance(value, dt.time):
        return value
    text = re.sub(r"(?i)^(\d\d?) ?([ap]m)", r"\1:00\2", str(value).strip())
    try:
        if ":" in text:
            return read_moment(f"2000-01-01 {text}", None).timetz()
    except DateError:
        pass
    raise InputError(f"{name} is {value!r}, but must be a time such as 16:00 or 16:00 Asia/Tokyo")


def at_time(moment: dt.datetime, time: dt.time | None) -> dt.datetime:
    """A date alone, at this time of day. Any other moment stays as it is."""
    if time is None or moment.time() != dt.time():
        return moment
    return dt.datetime.combine(moment, time, time.tzinfo or moment.tzinfo)


def _seconds(moment: dt.datetime) -> int:
    return calendar.timegm(moment.utctimetuple())


def years_until(expiry: dt.datetime, as_of: dt.datetime | None) -> float:
    """Act/365 fixed. An expiry with no time of day is not past until its day is over."""
    if as_of is None:
        raise DateError("a date, so the valuation date is needed: pass as_of= (--as-of)")
    if expiry.tzinfo and not as_of.tzinfo:
        raise DateError("which has a time zone, so as_of needs one too, as in 2027-01-04 09:00Z")
    expiry = expiry if expiry.tzinfo else expiry.replace(tzinfo=as_of.tzinfo)
    seconds = _seconds(expiry) - _seconds(as_of)
    if seconds >= 0:
        return seconds / (DAYS_IN_A_YEAR * _DAY)
    return 0.0 if expiry.time() == dt.time() and seconds > -_DAY else EXPIRED


def years_until_each(expiries: pl.Series, as_of: dt.datetime) -> pl.Series:
    """`years_until` for a column of dates or times. Both have a time zone, or neither."""
    moments = expiries.cast(pl.Datetime("ms")) if expiries.dtype == pl.Date else expiries
    seconds = (moments.dt.epoch("s") - _seconds(as_of)).to_numpy()
    years = seconds / (DAYS_IN_A_YEAR * _DAY)
    if (past := seconds < 0).any():
        whole_day = (moments.dt.time() == dt.time()).fill_null(False).to_numpy()
        years[past] = np.where(whole_day & (seconds > -_DAY), 0.0, EXPIRED)[past]
    return pl.Series(years, nan_to_null=True)


def iso(moment: dt.datetime) -> str:
    return moment.isoformat(" ").removesuffix(" 00:00:00")
