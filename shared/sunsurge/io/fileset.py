"""The files of one station, read together."""

import datetime as dt
import glob
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from sunsurge.config.site import DateOrder, Files
from sunsurge.core.errors import InputError, UserMessage, WarningText
from sunsurge.core.times import DAY, SECOND, parse_zone, to_datetime
from sunsurge.io.channels import convert
from sunsurge.io.file import File, Shelf, naming
from sunsurge.io.groups import Group, Sorter, Survey
from sunsurge.io.parser import Cursor, Parser, Reason, Rows, Skips
from sunsurge.io.readers.table import NoRowsError
from sunsurge.io.timestamps import possible_orders, settle

T = TypeVar("T")
Progress = Callable[[float], None]

_SAME_PLACE = 0.1
"""Degrees."""


class FileSet:
    def __init__(self, paths: Sequence[Path], settings: Files) -> None:
        self.warnings: list[WarningText] = []
        self._settings, self._shelf = settings, Shelf()
        self._named = {str(path): named for path, named in expand(paths).items()}
        self._passed_over: list[InputError] = []
        self.files = list(self._each(list(self._named), self._open).values())

    def keep(self, question: Callable[[File], T]) -> dict[str, T]:
        """Each file's answer. A file found in a folder is passed over if it has none."""
        files = {file.name: file for file in self.files}
        answers = self._each(list(files), lambda name: question(files[name]))
        self.files = [files[name] for name in answers]
        return answers

    def first(self, question: Callable[[File], T]) -> T:
        """The answer of the first file that has one."""
        errors = []
        for file in self.files:
            try:
                with naming(file.name):
                    return question(file)
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def load(
        self,
        groups: Sequence[Group],
        zone: str | None,
        step: int,
        progress: Progress | None,
        solar_offset: int,
    ) -> None:
        """Read every file into its groups, and survey those.

        `zone` and `step` serve files that show none. Daily rows with no zone keep solar time.
        """
        self._require_one_place()
        orders = self._orders()
        steps = self.keep(lambda file: file.step(orders[file.name]) or step)
        for group in groups:
            known = [abs(steps[name]) for name in group.feeds if steps.get(name)]
            group.sorter = Sorter(
                sum(len(c.columns) for c in group.channels), min(known, default=0)
            )

        skips, done = Skips(), 0
        solar = dt.timezone(dt.timedelta(milliseconds=solar_offset))
        total = sum(file.size for file in self.files)
        for file in self.files:
            with naming(file.name):
                clock = file.layout.header.zone or zone
                daily = abs(steps[file.name]) >= DAY
                parser = Parser(
                    file.layout,
                    (),
                    parse_zone(clock) if clock else solar if daily else None,
                    orders[file.name],
                    steps[file.name],
                    file.name,
                    arrow=True,
                )
                for read in _feed(file, parser, groups, skips):
                    if progress:
                        progress(min(1, (done + read) / total))
            done += file.size
        for group in groups:
            group.survey = Survey.of(group.frames("", skips))
        self._conclude(groups, skips)

    def zone_conflict(self, given: str | None, time: int) -> list[str]:
        """A warning if the files state another zone than the one that the user gave for them."""
        for file in self.files:
            if given and (stated := file.layout.header.zone):
                moments = (to_datetime(time).astimezone(parse_zone(z)) for z in (given, stated))
                if len({moment.utcoffset() or dt.timedelta() for moment in moments}) > 1:
                    return [f"{file.name} states that its times are {stated}: {given} is not used."]
        return []

    def _open(self, name: str) -> File:
        return self._shelf.put(File.of(name, lambda: Path(name).open("rb"), self._settings))

    def _each(self, names: list[str], question: Callable[[str], T]) -> dict[str, T]:
        answers, errors = {}, []
        for name in names:
            try:
                with naming(name):
                    answers[name] = question(name)
            except InputError as error:
                if self._named[name] and not isinstance(error, NoRowsError):
                    raise
                errors.append(error)
        if not answers:
            raise next((each for each in errors if not isinstance(each, NoRowsError)), errors[0])
        self._passed_over += errors
        return answers

    def _orders(self) -> dict[str, DateOrder | None]:
        """A file's own dates settle their order; failing that, those of all the files do."""
        given = self._settings.date_order
        orders = {file.name: given or file.layout.clock.order for file in self.files}
        dates, unsettled = [], []
        for file in self.files:
            with naming(file.name):
                if orders[file.name] is None and (own := file.open_dates()).size:
                    dates.append(own)
                    if len(possible := possible_orders(own)) == 1:
                        orders[file.name] = possible[0]
                    else:
                        unsettled.append(file)
        if unsettled:
            with naming(unsettled[0].name):
                order = settle(np.unique(np.concatenate(dates)), unsettled[0].layout.clock.likely)
            orders |= {file.name: order for file in unsettled}
        return orders

    def _require_one_place(self) -> None:
        places = [
            (file.name, np.array([header.latitude, header.longitude]))
            for file in self.files
            if (header := file.layout.header).latitude is not None and header.longitude is not None
        ]
        for name, place in places[1:]:
            if np.abs(place - places[0][1]).max() > _SAME_PLACE:
                raise InputError(
                    f"{places[0][0]} and {name} are from different places. "
                    "Give the files of one station at a time."
                )

    def _conclude(self, groups: Sequence[Group], skips: Skips) -> None:
        sentences, rows = skips.sentences(), sum(group.survey.rows for group in groups)
        if not rows:
            raise InputError(" ".join([f"{self.files[0].name}: No row can be read.", *sentences]))
        if skips.counts.get(Reason.CONFLICT, 0) > max(2, rows // 2):
            raise InputError(
                f"{self.files[0].name}: {skips.counts[Reason.CONFLICT]} rows have the time of an "
                "earlier row and other values. If a spreadsheet dropped the seconds, export them "
                "again; if the rows are from several sensors, give one at a time; if the time of "
                "day has a column of its own, name that `time`."
            )
        # A note that many files share is given once, under the name of the first.
        notes = [
            (str(note), UserMessage(f"{file.name}: ", note))
            for file in self.files
            for note in file.layout.notes
        ]
        self.warnings += list(dict(notes[::-1]).values())[:10]
        if self._passed_over:
            count = len(self._passed_over)
            which = "1 file." if count == 1 else f"{count} files. The first is"
            self.warnings.append(UserMessage(f"Passed over {which} ", self._passed_over[0]))
        self.warnings += sentences


def _feed(file: File, parser: Parser, groups: Sequence[Group], skips: Skips) -> Iterator[int]:
    """Yields how many of the file's bytes have been read."""
    feeds = [(group, group.feeds[file.name]) for group in groups if file.name in group.feeds]
    channels = [channel for _, own in feeds for channel in own]
    parser = replace(parser, columns=[column for each in channels for column in each.columns])
    cursor = Cursor()
    for block, read in file.blocks():
        rows, cursor = parser.parse(block, cursor, skips)
        convert(channels, rows.values, abs(parser.step) / SECOND)
        row = 0
        for group, own in feeds:
            width = sum(len(channel.columns) for channel in own)
            values = rows.values[row : row + width]
            if len(own) < len(group.channels):
                values = np.vstack([values, np.full(len(rows.time), np.nan)])
            group.sorter.add(Rows(rows.time, rows.lines, values), file.name)
            row += width
        yield read


def expand(paths: Sequence[Path]) -> dict[Path, bool]:
    """Each file once, with whether it was named outright rather than found in a folder."""
    files: dict[Path, bool] = {}
    for path in map(Path, paths):
        pattern = os.path.expanduser(path)  # noqa: PTH111 (Path's raises for an unknown user)
        matches = [path] if path.exists() else sorted(glob.glob(pattern, recursive=True))  # noqa: PTH207
        if not matches:
            raise InputError(f"There is no file {path}. Check the path.")
        for match in map(Path, matches):
            if match.is_dir():
                files = dict.fromkeys(_inside(match), False) | files
            elif match.is_file():
                files[match] = True
            else:
                raise InputError(f"{match} is not a regular file. Save its content to one.")
    if not files:
        where = f"{paths[0]} holds no files" if paths else "No file was given"
        raise InputError(f"{where}. Give a file, a folder or a pattern such as 'logs/*.dat'.")
    return dict(sorted(files.items()))


def _inside(folder: Path) -> list[Path]:
    """Files at any depth, but for hidden ones and spreadsheets' lock files."""
    return [
        path
        for path in folder.rglob("*")
        if path.is_file()
        and not any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
    ]
