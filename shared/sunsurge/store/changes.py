"""Following the records as the archive takes them in."""

from sunsurge.messages.alarm import Alarm, Delivery
from sunsurge.messages.atmosphere import Cloud
from sunsurge.messages.detection import Day, Event
from sunsurge.messages.wire import Record, decode
from sunsurge.store.archive import Archive

_KINDS: dict[str, type[Record]] = {
    each.topic: each for each in (Event, Alarm, Delivery, Cloud, Day)
}


def newest_change(archive: Archive) -> int:
    return int(archive.db.execute("SELECT coalesce(max(change), 0) FROM records").fetchone()[0])


def changes_after(
    archive: Archive, change: int, station: str | None, limit: int
) -> tuple[list[tuple[int, Record]], int]:
    """The wanted records among the next `limit` changes, and the change to go on from.

    A record that changed twice meanwhile is given once, as it is now.
    """
    query = "SELECT change, topic, station, body FROM records WHERE change > ? ORDER BY 1 LIMIT ?"
    rows = archive.db.execute(query, (change, limit)).fetchall()
    wanted = [
        (number, decode(body.encode(), _KINDS[topic]))
        for number, topic, owner, body in rows
        if topic in _KINDS and station in (None, owner)
    ]
    return wanted, rows[-1][0] if rows else change
