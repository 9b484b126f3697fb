"""Damaged messages, for a limited time, into a processor that must take or reject each."""

import random
import time

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from sunsurge.config.site import Sensor
from sunsurge.core.errors import MessageError
from sunsurge.core.times import HOUR, day_start
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.atmosphere import Cloud
from sunsurge.messages.detection import Day, Event
from sunsurge.messages.frame import Frame, Spectra
from sunsurge.messages.observation import Observation
from sunsurge.messages.wire import Reject, decode, encode
from tests.detection.records import DATE, lima
from tests.processor.memory import Log, Worker

SENSORS = (Sensor(id="gti", step=1), Sensor(id="eko", step=1, kind="spectral"))
NETWORK = replace(lima(), stations=(replace(lima().stations[0], sensors=SENSORS),))
NOON = day_start(DATE, -77.08) + 12 * HOUR
OUTPUTS = (Observation, Event, Day, Alarm, Reject)

ODD = [None, True, 0, -1, 2**63 - 1, -(2**63), 1e308, -1e308, 1e-320, "", "\x00é", [], {}, [[]]]
ODD_FLOATS = [np.nan, np.inf, -np.inf, 1e308, -1e308, 5e-324, 0.0, -9999.0, 1500.0]


def sound(number):
    """A frame in each form, and a scene."""
    stamps, wavelength = NOON + 30_000 * (number * 4 + np.arange(4)), np.arange(340.0, 1070, 40)
    values = {"gti": np.array([900, 1400, 1450, 600.0]), "temp_air": np.full(4, 31.0)}
    spectra = np.ones((4, len(wavelength)))
    binary = Frame(
        station="lima", time=stamps, values=values, spectra={"eko": Spectra(wavelength, spectra)}
    )
    plain = {
        "v": 1,
        "station": "lima",
        "time": stamps.tolist(),
        "values": {name: column.tolist() for name, column in values.items()},
        "spectra": {"eko": {"wavelength": wavelength.tolist(), "values": spectra.tolist()}},
    }
    scene = Cloud(station="lima", id=f"lima:{number}", time=int(stamps[0]), cod=12.0, cloud="thick")
    return [
        ("readings", encode(binary)),
        ("readings", msgspec.json.encode(plain)),
        ("clouds", encode(scene)),
    ]


def damage(data, chance):
    """Change a few bytes, or keep the syntax and change one value."""
    if chance.random() < 0.3:
        start = chance.randrange(len(data))
        noise = chance.randbytes(chance.randrange(5))
        return data[:start] + noise + data[start + chance.randrange(5) :]
    codec = msgspec.json if data.startswith(b"{") else msgspec.msgpack
    return codec.encode(_changed(codec.decode(data), chance))


def _changed(value, chance):
    if isinstance(value, dict | list) and value and chance.random() < 0.9:
        key = chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
        value[key] = _changed(value[key], chance)
        return value
    if isinstance(value, bytes) and len(value) >= 8 and chance.random() < 0.9:
        start, kind = 8 * chance.randrange(len(value) // 8), chance.choice(["<f8", "<f4"])
        with np.errstate(over="ignore"):
            odd = np.array(chance.choice(ODD_FLOATS)).astype(kind).tobytes()
        return value[:start] + odd + value[start + len(odd) :]
    return chance.choice(ODD)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seconds", [3, pytest.param(120, marks=pytest.mark.soak)])
def test_no_message_breaks_a_processor_or_a_decoder(seconds):
    deadline, seed, taken, rejected = time.monotonic() + seconds, 0, 0, 0
    while seed < 3 or time.monotonic() < deadline:
        chance, log = random.Random(seed := seed + 1), Log()
        for number in range(40):
            topic, data = chance.choice(sound(number))
            log.append(topic, "lima", damage(data, chance))
            # Now and then a new processor, which has to make sense of the state that this left.
            if number % 10 == 0:
                worker = Worker(NETWORK, log)
            worker.take(1, topic)

        outputs = {kind: [decode(v, kind) for v in log.values(kind.topic)] for kind in OUTPUTS}
        assert [reject for reject in outputs[Reject] if "internal" in reject.reason] == [], (
            f"{seed=}"
        )
        taken, rejected = taken + len(outputs[Observation]), rejected + len(outputs[Reject])
        for kind in OUTPUTS:
            for data in log.values(kind.topic)[:10]:
                try:
                    assert isinstance(decode(damage(data, chance), kind), kind)
                except MessageError:
                    rejected += 1
    assert min(taken, rejected) > 10
