"""Find the columns that say when each row holds, and read them as they are written."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, time, timedelta, tzinfo
from itertools import islice, pairwise

from adapters.inputs.files.dates import DateOrder, Timestamp, is_clock_time, is_stamp, parse_stamp, range_end
from adapters.inputs.files.export import hints
from adapters.inputs.files.export.headers import find_column, is_about_time, names_end, says_ending, words
from adapters.inputs.files.export.layout import ExportLayout
from adapters.inputs.files.export.periods import read_periods
from adapters.inputs.files.export.zones import StatedZone, UnknownZoneError, zone_in
from adapters.inputs.files.sheet import Sheet
from optimizer.system.clock import DAY
from optimizer.system.errors import InputError

_BARE_NUMBER = re.compile(r"\d+([.,]\d+)?")
_OTHER_DATE = re.compile(r"week|month|publi|creat|updat|modif|chang|issue|insert|export|receiv|auction|\brun\b")
_ZONE_HEADER = re.compile(r"time ?zone|zeitzone|\btz\b|(utc|gmt) offset")
_TIME_OF_DAY = re.compile(r"(?<![\d+-])\d\d?:\d\d")
_SAMPLE = 600
_LAST_HOUR = timedelta(hours=23)


@dataclass(frozen=True)
class Times:
    """Each row's time as the file writes it, and what the file says about them."""

    stamps: list[Timestamp]
    ending: bool | None  # whether they end their periods; None if nothing says
    lengths: list[float]  # each period's seconds, or 0 where the file does not give it
    zone: StatedZone
    zone_source: str  # for `check` to show
    columns: frozenset[int]
    has_time_of_day: bool = True
    zone_in_rows: bool = False  # each row gives its own, so that `zone` does not count
    repeats: frozenset[int] = frozenset()  # the rows that are marked as the second of an hour that comes twice

    @property
    def clock(self) -> str:
        """The time zone, and where it came from."""
        return "given with each time" if self.zone_in_rows else f"{self.zone.zone}, {self.zone_source}"


def date_columns(sheet: Sheet) -> list[int]:
    """The columns of dates. Bare numbers count only under a header of time, or if the file has no other dates."""
    dated = [k for k, cells in enumerate(sheet.columns) if any(map(is_stamp, _first(cells)))]
    sure = [k for k in dated if is_about_time(sheet.headers[k]) or not _is_counted(sheet.columns[k])]
    return sure or dated[:1]


def time_column(sheet: Sheet, layout: ExportLayout, value: int | None) -> int:
    """The column that dates the values: of several, the one that leaves least to guess."""
    if layout.time_column:
        return find_column(sheet, layout.time_column, "time_column")
    if not (dated := date_columns(sheet)):
        raise sheet.fault(0, "this row has no date and time; write it like 2026-01-05 07:00")
    if value is not None and value - 1 in dated and has_times_for_each_column(sheet):
        return value - 1

    def doubt(k: int) -> tuple[int, ...]:
        header, cells = sheet.headers[k], sheet.columns[k]
        sample = list(islice(dict.fromkeys(cells), _SAMPLE))
        times = [stamp.time for cell in sample if (stamp := parse_stamp(cell, "dmy") or parse_stamp(cell, "mdy"))]
        daily = len(set(times)) == len({each.date() for each in times})
        return (
            bool(_OTHER_DATE.search(words(header))),
            daily,
            daily and any(each.time() != time() for each in times),
            -len(times) if daily else 0,
            not (any(each.tzinfo for each in times) or _in_utc(header)),
            names_end(header) is not False,
            names_end(header) is None,
        )

    return min(dated, key=doubt)


def has_times_for_each_column(sheet: Sheet) -> bool:
    """Whether the columns go time, value, time, value, as in the export of a trend."""
    dated = date_columns(sheet)
    return len(dated) > 1 and dated == list(range(0, len(sheet.columns), 2)) and len(sheet.columns) % 2 == 0


def read_times(sheet: Sheet, where: int, site: tzinfo, layout: ExportLayout, values: Iterable[int]) -> Times:
    """Read column `where`, with the times of day or the periods beside it. `values` are known to be neither."""
    texts = hints.with_ranges_apart(list(sheet.columns[where]))
    others = [k for k in range(len(sheet.columns)) if k != where and k not in values]
    clocks = [k for k in others if any(map(is_clock_time, _first(sheet.columns[k])))]
    days = _filled_down(texts)
    only_dates = all(_is_midnight(day) for day in dict.fromkeys(days))
    used, end_texts = [where], [range_end(text) for text in texts]
    if only_dates and clocks:
        used.append(min(clocks, key=lambda k: _unlike_date(sheet, k, where)))
        halves = [[*re.split(" ?[-\u2013] ?", clock), ""] for clock in sheet.columns[used[1]]]
        texts = [f"{_date_of(day)} {half[0]}" for day, half in zip(days, halves, strict=True)]
        end_texts = [half[1] for half in halves]
    elif only_dates:
        texts = days
    header = " ".join(sheet.headers[k] for k in used)
    ending = False if any(end_texts) else names_end(header)
    if ending is False and not any(end_texts):
        alike = clocks if len(used) > 1 else date_columns(sheet)
        end_texts = next((list(sheet.columns[k]) for k in alike if _is_end_of(sheet, k, used[-1])), end_texts)
    stamps, ends = _parse(sheet, hints.with_half_days(sheet, texts, others), end_texts, layout.date_order)
    zone, source = _zone(sheet, used, site, layout)
    if only_dates and not clocks:
        midnights = [stamp.time.replace(tzinfo=None) for stamp in stamps]
        if periods := read_periods(sheet, midnights, others, zone.zone, layout):
            return Times(periods.ends, True, periods.lengths, zone, source, frozenset({where, *periods.columns}))
    for k in [k for k in others if _ZONE_HEADER.search(words(sheet.headers[k]))][:1]:
        stamps = [stamp._replace(zone_name=cell) for stamp, cell in zip(stamps, sheet.columns[k], strict=True)]
        used.append(k)
    stamps = _with_late_midnights(sheet, stamps)
    if ending is None and (_runs_to_24(stamps) or says_ending([*sheet.subheaders[used[-1]], *sheet.titles])):
        ending = True
    if ending is None and hints.match_an_hour_ending(sheet, stamps, others):
        ending = True
    lengths = [_length(stamp, end, text) for stamp, end, text in zip(stamps, ends, end_texts, strict=True)]
    times = Times(stamps, ending, lengths, zone, source, frozenset(used), not only_dates or bool(clocks))
    zone_in_rows = all(stamp.time.tzinfo or stamp.zone_name for stamp in stamps)
    times = replace(times, zone_in_rows=zone_in_rows, repeats=hints.flagged_repeats(sheet, stamps, others))
    return replace(times, ending=layout.times == "end") if layout.times and not any(end_texts) else times


def is_newest_first(stamps: Sequence[Timestamp]) -> bool:
    walls = [stamp.time.replace(tzinfo=UTC) for stamp in stamps]
    return sum((after < before) - (after > before) for before, after in pairwise(walls)) > 0


def _filled_down(cells: list[str]) -> list[str]:
    """A date may be written once for its day, as in merged cells."""
    filled = cells[:1]
    for cell in cells[1:]:
        filled.append(cell or filled[-1])
    return filled


def _first(cells: Sequence[str]) -> list[str]:
    return list(islice(filter(None, cells), 3))


def _is_counted(cells: Sequence[str]) -> bool:
    return all(_BARE_NUMBER.fullmatch(cell) or not is_stamp(cell) for cell in _first(cells))


def _is_midnight(text: str) -> bool:
    stamp = parse_stamp(text, "dmy") or parse_stamp(text, "mdy")
    return stamp is None or stamp.time.time() == time()


def _date_of(text: str) -> str:
    """A date without the midnight that databases add to it, in a form that a time of day can follow."""
    if _BARE_NUMBER.fullmatch(text) and (stamp := parse_stamp(text, "dmy")):
        return f"{stamp.time:%Y-%m-%d}"
    return re.sub(r"[T ](00?|12):00.*", "", text)


def _in_utc(header: str) -> bool:
    return bool(re.search("utc|gmt", header.lower()))


def _unlike_date(sheet: Sheet, clock: int, date: int) -> tuple[bool, ...]:
    """Of several times of day, the best is in the date's zone, is a start, and follows the date."""
    header = sheet.headers[clock]
    return _in_utc(header) != _in_utc(sheet.headers[date]), names_end(header) is not False, clock < date


def _is_end_of(sheet: Sheet, column: int, start: int) -> bool:
    return bool(names_end(sheet.headers[column])) and _in_utc(sheet.headers[column]) == _in_utc(sheet.headers[start])


def _parse(
    sheet: Sheet, texts: list[str], end_texts: list[str], order: DateOrder | None
) -> tuple[list[Timestamp], list[Timestamp | None]]:
    """Parse day first or month first: whichever makes every date valid, and the days closest together."""
    orders: list[DateOrder] = [order] if order else ["dmy"] if re.match(r"\d{4}", texts[0]) else ["dmy", "mdy", "ymd"]
    sample = texts[:: len(texts) // _SAMPLE + 1]  # ruling an order out early saves time on a long file
    orders = [each for each in orders if all(parse_stamp(text, each) for text in sample)] or orders
    tries = {each: {text: parse_stamp(text, each) for text in {*texts, *end_texts}} for each in orders}
    valid = [each for each in orders if all(tries[each][text] for text in texts)]
    if not valid:
        row = max([tries[each][text] for text in texts].index(None) for each in orders)
        hint = "check date_order, or " * bool(order)
        raise sheet.fault(row, f"{texts[row]!r} is not a date and time; {hint}write it like 2026-01-05 07:00")
    # A year of two digits is seldom written first, so that order must fit much better.
    valid.sort(key=lambda each: _span(tries[each].values()) * (30 if each == "ymd" else 1))
    best = tries[valid[0]]
    for other in (tries[each] for each in valid[1:] if each != "ymd"):
        if other != best and _span(best.values()) * 2 > _span(other.values()):
            raise sheet.fault(0, f'{texts[0]} may be day first or month first; set date_order = "dmy" or "mdy"')
    return list(filter(None, map(best.get, texts))), [best[text] for text in end_texts]


def _span(stamps: Iterable[Timestamp | None]) -> int:
    days = [stamp.time.toordinal() - stamp.ends_day for stamp in stamps if stamp]
    return max(days) - min(days) + 1


def _length(start: Timestamp, end: Timestamp | None, end_text: str) -> float:
    if end and bool(end.time.tzinfo) == bool(start.time.tzinfo):
        return max((end.time - start.time).total_seconds(), 0)
    clock = parse_stamp(f"{start.time:%Y-%m-%d} {end_text}", "dmy") if end_text else None
    return (clock.time.replace(tzinfo=UTC) - start.time.replace(tzinfo=UTC)).total_seconds() % DAY if clock else 0


def _with_late_midnights(sheet: Sheet, stamps: list[Timestamp]) -> list[Timestamp]:
    """A day that is listed as 00:30, 01:00, ... 23:30, 00:00 under one date means 24:00 by the last."""
    times = [stamp.time.replace(tzinfo=UTC) for stamp in stamps]
    midnights = [row for row, each in enumerate(times) if each.time() == time()]
    if not all(row and times[row - 1].replace(minute=0, second=0) - times[row] == _LAST_HOUR for row in midnights):
        return stamps
    if is_newest_first(stamps):
        return stamps
    mended = list(stamps)
    for row in midnights:
        if any(each.date() == times[row].date() for each in times[row + 1 : row + 2]):
            raise sheet.fault(row, "the times pass midnight but the date stays; give each row its calendar date")
        mended[row] = stamps[row]._replace(time=stamps[row].time + timedelta(days=1), ends_day=True)
    return mended


def _runs_to_24(stamps: list[Timestamp]) -> bool:
    return any(stamp.ends_day for stamp in stamps) and all(s.ends_day or s.time.time() != time() for s in stamps)


def _zone(sheet: Sheet, used: list[int], site: tzinfo, layout: ExportLayout) -> tuple[StatedZone, str]:
    if layout.timezone:
        return StatedZone(layout.timezone), "from the key timezone"
    dated = date_columns(sheet)
    periods = [k for k, header in enumerate(sheet.headers) if _is_period(header) and dated == used]
    periods = [k for k in periods if k not in dated]
    headers = [text for k in [*used, *periods] for text in (sheet.headers[k], *sheet.subheaders[k])]
    # A title that holds a time of day says when the file was made, and its zone may not be that of the rows.
    titles = [title for title in sheet.titles if _ZONE_HEADER.search(words(title)) or _speaks_of_times(title)]
    for text in [*headers, *titles]:
        try:
            if stated := zone_in(text, site):
                return stated, f'from "{text}"'
            if text in titles and _ZONE_HEADER.search(words(text)):
                raise UnknownZoneError(text)
        except UnknownZoneError:
            raise unknown_zone(sheet, text) from None
    return StatedZone(site), "the site's, as the file names none"


def _is_period(header: str) -> bool:
    return bool(re.match(r"(hour|period|interval|he)\b", words(header)))


def _speaks_of_times(title: str) -> bool:
    """Whether a title is about the file's times, or holds what looks like the abbreviation of a zone."""
    about_times = re.search(r"\b(times?|timestamps?|hours?|zeit(en)?)\b", words(title))
    return not _TIME_OF_DAY.search(title) and bool(
        about_times or re.search(r"\b(UTC|GMT|MES?Z|(?!WEST)[A-Z]{2,3}T)\b", title)
    )


def unknown_zone(sheet: Sheet, text: str) -> InputError:
    return InputError(
        f'{sheet.path}: it is not clear which time zone "{text}" means; set timezone, like "Europe/Paris" or "UTC+10"'
    )
