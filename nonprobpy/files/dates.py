"""Dates and times, which SPSS, Stata and SAS store as numbers and mark only by a display format.

pyreadstat can convert them, but gives up the whole file at one impossible date.
"""

import datetime as dt
import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from nonprobpy.errors import counted, warn
from nonprobpy.files.cells import Reading

_DAY, _SECOND, _MILLISECOND = dt.timedelta(1), dt.timedelta(seconds=1), dt.timedelta(milliseconds=1)
_SPSS_ORIGIN, _ORIGIN_1960 = dt.datetime(1582, 10, 14), dt.datetime(1960, 1, 1)


@dataclass(frozen=True)
class Clock:
    """How a program counts one `kind` of value: "date", "datetime" or "time"."""

    kind: str
    origin: dt.datetime
    unit: dt.timedelta
    formats: str
    """A pattern for the display formats that mark this kind."""
    usual_format: str

    def number(self, value: Any) -> float:
        if isinstance(value, dt.timedelta):
            return value.total_seconds() / self.unit.total_seconds()
        if isinstance(value, pd.Timestamp):  # Its own differences overflow after 292 years.
            moment = value.to_pydatetime(warn=False)
        elif isinstance(value, dt.datetime):
            moment = value
        elif isinstance(value, dt.time):
            moment = dt.datetime.combine(self.origin, value)
        else:
            moment = dt.datetime.fromordinal(value.toordinal())
        return (moment - self.origin) / self.unit

    def moment(self, number: float) -> dt.datetime | None:
        """None outside the years 1 to 9999."""
        try:
            return self.origin + float(number) * self.unit
        except OverflowError:
            return None


_WIDTH = r"\d*\.?\d*"
_SAS_DATES = (
    "(WEEK|WORD)DAT[EX]|(NL)?DATE|(MMDDYY|DDMMYY|YYMMDD|MMYY|YYMM|YYQ)[BCDNPS]?|MONYY|YYMON|"
    "(IS|E|B)8601DA"
)
_SAS_DATETIMES = "DATETIME|DATEAMPM|MDYAMPM|NLDATM|(IS|E|B)8601D[TN]"
_SAS_TIMES = "TIME|HHMM|TOD|TIMEAMPM|(IS|E|B)8601TM"
# In Stata the prefix gives the unit. The rest only says how to show it, here without a day.
_STATA_TIME = r"(HH|Hh|hH|hh|MM|mm|SS|ss|\.s+|am|AM|a\.m\.|A\.M\.|!.|[:._ +])+"
_CLOCKS = {
    "SPSS": [
        Clock("date", _SPSS_ORIGIN, _SECOND, f"([AEJS]?DATE|MOYR|QYR|WKYR){_WIDTH}", "DATE11"),
        Clock("datetime", _SPSS_ORIGIN, _SECOND, f"(DATETIME|YMDHMS){_WIDTH}", "DATETIME20"),
        Clock("time", _SPSS_ORIGIN, _SECOND, f"[DM]?TIME{_WIDTH}", "TIME10"),
    ],
    "Stata": [
        Clock("date", _ORIGIN_1960, _DAY, "%-?t?d.*", "%td"),
        Clock("datetime", _ORIGIN_1960, _MILLISECOND, f"%-?t[cC](?!{_STATA_TIME}$).*", "%tc"),
        Clock("time", _ORIGIN_1960, _MILLISECOND, f"%-?t[cC]{_STATA_TIME}", "%tcHH:MM:SS"),
    ],
    "SAS": [
        # DTDATE shows only the day, but of a count of seconds.
        Clock("date", _ORIGIN_1960, _SECOND, f"DTDATE{_WIDTH}", "DTDATE9"),
        Clock("date", _ORIGIN_1960, _DAY, f"({_SAS_DATES}){_WIDTH}", "DATE9"),
        Clock("datetime", _ORIGIN_1960, _SECOND, f"({_SAS_DATETIMES}){_WIDTH}", "DATETIME20"),
        Clock("time", _ORIGIN_1960, _SECOND, f"({_SAS_TIMES}){_WIDTH}", "TIME8"),
    ],
}


def clock_of_format(program: str, display_format: str | None) -> Clock | None:
    clocks = _CLOCKS.get(program, [])
    return next((c for c in clocks if re.fullmatch(c.formats, display_format or "")), None)


def clock_of_kind(program: str, kind: str) -> Clock:
    return next(clock for clock in _CLOCKS[program] if clock.kind == kind)


def as_dates(numbers: pd.Series, clock: Clock, reading: Reading) -> pd.Series:
    """Dates, moments or times of day; durations, if a time lies outside one day."""
    moments = {number: clock.moment(number) for number in numbers.dropna().unique()}
    possible = {number: moment for number, moment in moments.items() if moment is not None}
    impossible = numbers.isin(moments.keys() - possible.keys()).to_numpy(bool)
    if impossible.any():
        warn(
            f"Column {numbers.name!r} of {reading.name} has "
            f"{counted(impossible.sum(), 'impossible date')}, first in row "
            f"{impossible.argmax() + 1}, read as missing. Correct the file if the date is known."
        )
    values: dict[float, Any] = dict(possible)
    if clock.kind == "date":
        values = {number: moment.date() for number, moment in possible.items()}
    elif clock.kind == "time":
        fits_a_day = all(moment.date() == clock.origin.date() for moment in possible.values())
        values = {
            number: moment.time() if fits_a_day else moment - clock.origin
            for number, moment in possible.items()
        }
    return numbers.map(lambda number: values.get(number, float("nan")))
