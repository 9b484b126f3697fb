"""BSRN's station-to-archive files, through pvlib's reader of the basic record, LR0100."""

import io
import re
import tempfile
from pathlib import Path
from typing import IO

from sunsurge.config.files import Files
from sunsurge.core.errors import InputError
from sunsurge.io.layout import Header
from sunsurge.io.readers.transcript import Transcript
from sunsurge.io.text import blocks, whole


def matches(start: bytes) -> bool:
    return re.match(rb"\*[UC]0001", start) is not None


def transcribe(file: IO[bytes], files: Files) -> Transcript:
    from pvlib.iotools import read_bsrn

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bsrn.dat")
        path.write_bytes(re.sub(rb"[\x80-\xff]", b"?", whole(blocks(file))))
        try:
            data, station = read_bsrn(path)
            header = Header(
                name=f"BSRN {station['station identification number']}",
                latitude=round(station["latitude"], 6),
                longitude=round(station["longitude"], 6),
                altitude=float(station["altitude"]),
                label="start",
            )
        except Exception:  # noqa: BLE001 (pvlib raises whatever a damaged record leads to)
            raise InputError(
                "It is a BSRN file without a whole station record (0004) and basic record (0100). "
                "Download it again."
            ) from None
    return Transcript(io.BytesIO(data.to_csv(index_label="time").encode()), "BSRN", header)
