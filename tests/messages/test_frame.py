import contextlib
import json

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sunsurge.core.errors import MessageError
from sunsurge.messages.frame import MAX_FRAME_BYTES, MAX_FRAME_SPAN, Frame, Spectra, decode_frame
from sunsurge.messages.wire import encode

FRAME = Frame(
    station="lima",
    time=np.array([1707584400000, 1707584401000]),
    values={"gti": np.array([1012.5, np.nan])},
    spectra={"eko": Spectra(np.array([350.0, 1050.0]), np.array([[1, 2], [3, 4]]))},
)
PLAIN = {
    "v": 1,
    "station": "lima",
    "time": ["2024-02-10T12:00:00-05:00", 1707584401000],
    "values": {"gti": [1012.5, None]},
    "spectra": {"eko": {"wavelength": [350, 1050], "values": [[1, 2], [3, 4]]}},
}


def test_json_and_binary_are_the_same_frame():
    assert encode(decode_frame(json.dumps(PLAIN).encode())) == encode(FRAME)
    assert encode(decode_frame(encode(FRAME))) == encode(FRAME)


def test_the_binary_form_is_plain_messagepack():
    plain = msgspec.msgpack.decode(encode(FRAME))
    assert plain["v"] == 1
    assert plain["time"][:8] == (1707584400000).to_bytes(8, "little")


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"v": 2}, "version 2"),
        ({"time": ["2024-02-10T12:00:00", 1]}, "timezone"),
        ({"time": [1]}, "one value for each time"),
        ({"time": [1, 2**63]}, "not a valid JSON frame"),
        ({"values": {"gti": ["1", 2]}}, r"\$\.values"),
        ({"value": {}}, "unknown field `value`"),
        ({"spectra": {"eko": {"wavelength": [350, 1050], "values": [[1, 2, 3, 4]]}}}, "wavelength"),
        ({"station": "x" * MAX_FRAME_BYTES}, "limit"),
    ],
)
def test_a_bad_frame_gets_its_reason(change, reason):
    with pytest.raises(MessageError, match=reason):
        decode_frame(json.dumps(PLAIN | change).encode())


@settings(max_examples=500)
@given(
    st.sampled_from([encode(FRAME), json.dumps(PLAIN).encode()]),
    st.lists(st.tuples(st.integers(0, 250), st.integers(0, 8), st.binary(max_size=8)), max_size=4),
)
def test_a_damaged_frame_is_rejected_or_consistent(data, edits):
    for start, length, insert in edits:
        data = data[:start] + insert + data[start + length :]
    with contextlib.suppress(MessageError):
        frame = decode_frame(data)
        assert all(len(column) == len(frame) for column in frame.values.values())


@pytest.mark.parametrize("step", [1000, 86_400_000])
def test_split_frames_fit_a_message_and_lose_nothing(step):
    time = np.arange(5000) * step
    spectra = {"eko": Spectra(np.arange(300.0, 1100), np.ones((5000, 800)))}
    *parts, end = Frame(station="lima", time=time, spectra=spectra, last=True).split()
    assert max(len(encode(part)) for part in parts) <= MAX_FRAME_BYTES
    assert max(np.ptp(part.time) for part in parts) <= MAX_FRAME_SPAN
    assert np.array_equal(np.concatenate([part.time for part in parts]), time)
    assert [part.last for part in (*parts, end)] == [False] * len(parts) + [True]
