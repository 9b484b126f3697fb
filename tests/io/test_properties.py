import datetime as dt
import itertools
import zoneinfo

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sunsurge.config.site import Files, Sensor, Station
from sunsurge.core.times import MINUTE, SECOND, from_datetime
from sunsurge.io.cells import Head
from sunsurge.io.following import Cursor, Follower
from sunsurge.io.groups import Sorter
from sunsurge.io.parser import Rows, SkippedRows, WantedFields, split_by_arrow, split_by_line
from sunsurge.io.readers import detect
from sunsurge.io.timestamps import read_stamps
from tests.io.samples import CSV

readings = st.none() | st.integers(-2000, 200_000).map(lambda hundredths: hundredths / 100)
SPELLINGS = ["%Y-%m-%d %H:%M:%S", "%Y%m%d%H%M%S", "%d/%m/%Y{}%H:%M:%S", "%m/%d/%Y %I:%M:%S %p"]


@given(
    values=st.lists(readings, min_size=3, max_size=30),
    start=st.datetimes(dt.datetime(1990, 1, 1), dt.datetime(2060, 1, 1)),  # noqa: DTZ001
    step=st.sampled_from([1, 10, 60, 900]),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|."]),
    spelling=st.sampled_from(SPELLINGS),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "cp1252", "utf-16"]),
    titles=st.sampled_from(["", "Estación 7\n", "Roof\n\nSerial 12345\n"]),
    shuffle=st.randoms(),
)
def test_what_is_written_is_read_back(
    read, values, start, step, marks, spelling, encoding, titles, shuffle
):
    start = start.replace(day=20, microsecond=0, tzinfo=dt.UTC)
    moments = [start + dt.timedelta(seconds=n * step) for n in range(len(values))]
    delimiter, decimal = marks
    cells = ["NaN" if value is None else f"{value:.2f}".replace(".", decimal) for value in values]
    rows = [f"{t:{spelling}}{{}}{cell}\n" for t, cell in zip(moments, cells, strict=True)]
    rows += shuffle.sample(rows, 2)
    shuffle.shuffle(rows)
    header = "date{}time{}GHI (W/m²)\n" if "{}" in spelling else "time{}GHI (W/m²)\n"
    got = read("".join([titles, header, *rows]).replace("{}", delimiter).encode(encoding))
    assert (got.time, got.values) == ([*map(from_datetime, moments)], values)
    assert any("2 rows that came twice" in warning for warning in got.warnings)


@given(st.sets(st.integers(1, 24)), st.sampled_from(["Europe/Berlin", "Australia/Lord_Howe"]))
def test_cutting_a_file_anywhere_changes_nothing_through_a_repeated_hour(cuts, zone):
    turn = {"Europe/Berlin": "2024-10-27 01:00Z", "Australia/Lord_Howe": "2024-04-06 15:00Z"}[zone]
    moments = [
        dt.datetime.fromisoformat(turn) + dt.timedelta(minutes=10 * n) for n in range(-12, 12)
    ]
    rows = [f"{t.astimezone(zoneinfo.ZoneInfo(zone)):%Y-%m-%d %H:%M},1\n" for t in moments]
    lines = [line.encode() for line in ("time,ghi\n", *rows)]
    sensors = (Sensor(id="ghi", step=600),)
    station = Station(id="s", latitude=0, longitude=0, timezone=zone, sensors=sensors)
    follower, cursor, time = Follower.detect(b"".join(lines[:2]), station, 0), Cursor(), []
    for start, end in itertools.pairwise([0, *sorted(cuts), len(lines)]):
        frame, cursor, _ = follower.read(b"".join(lines[start:end]), cursor)
        time += frame.time.tolist()
    assert time == [*map(from_datetime, moments)]


CELLS = [
    "1",
    "-0.5",
    "1e3",
    "+2",
    " 3 ",
    '"4"',
    "",
    "NAN",
    "nan",
    "n/a",
    "inf",
    ".5",
    "5.",
    "1.034",
]
ODD_CELLS = ["x", "1 034", "0x10", "1_0", '"', "1,2", "\r", "#", "Infinity", "1e999"]


@given(
    st.lists(st.sampled_from(CELLS), min_size=1), st.lists(st.sampled_from(ODD_CELLS), max_size=1)
)
def test_arrow_and_the_plain_way_agree(plain, odd):
    layout, wanted = detect(Head.of(CSV.encode()), Files()), WantedFields(3, [0], [1])
    block = "".join(f"2024-03-15 7:00,{cell},1\n" for cell in plain + odd).encode()
    quick, slow = split_by_arrow(block, layout, wanted), split_by_line(block, layout, wanted)
    assert quick or odd
    if quick:
        finite = [np.where(np.isfinite(c.numbers[1]), c.numbers[1], np.nan) for c in (quick, slow)]
        np.testing.assert_equal(*finite)
        np.testing.assert_equal(read_stamps(quick.texts[0]), read_stamps(slow.texts[0]))
        assert quick.lines.tolist() == slow.lines.tolist()


@given(st.lists(st.lists(st.integers(0, 5000), min_size=1), min_size=1, max_size=4))
def test_the_sorter_keeps_each_time_s_first_row_and_counts_the_rest(files):
    sorter, skips, first = Sorter(1, SECOND), SkippedRows(), {}
    for number, minutes in enumerate(files):
        time, values = np.array(minutes) * MINUTE, np.full((1, len(minutes)), float(number))
        sorter.add(Rows(time, np.arange(len(time)), values), str(number))
        first = dict.fromkeys(time.tolist(), number) | first
    pairs = [zip(time, values[0], strict=True) for time, values in sorter.sorted(skips)]
    assert [*itertools.chain(*pairs)] == sorted(first.items())
    assert skips.rows == sum(map(len, files)) - len(first)
