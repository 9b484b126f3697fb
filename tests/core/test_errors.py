import pickle
import re
from pathlib import Path

import pytest

import sunsurge
from sunsurge.core.errors import InputError, Option, TransientError, UserMessage
from sunsurge_services.runtime.flags import with_flags

# `var(--ink)` is CSS, `--{name}` is a flag made by an f-string, and docstrings may cite `--help`.
FLAG = re.compile(r"(?<![\w-])(?<!var\()--(?!help)[a-z{]")


def test_the_library_names_no_command_line_flag():
    files = (
        path for kind in ("py", "html") for path in Path(sunsurge.__path__[0]).rglob(f"*.{kind}")
    )
    found = [
        f"{path}:{number}: {line.strip()}"
        for path in files
        for number, line in enumerate(path.read_text().splitlines(), 1)
        if FLAG.search(line)
    ]
    assert found == [], "Put an `Option` in the message, and let the caller word it."


@pytest.mark.parametrize(
    ("option", "flag"),
    [
        (Option("time_column"), "--time-column"),
        (Option("unit", "kW/m2"), "--unit kW/m2"),
        (Option("trust", True), "--trust"),
        (Option("config", metavar="FILE"), "--config FILE"),
    ],
)
def test_the_command_line_words_an_option_as_a_flag(option, flag):
    assert with_flags(UserMessage("Give ", option, ".")) == f"Give {flag}."


def test_options_survive_added_context_and_the_way_back_from_a_worker_process():
    error = InputError("{log}.csv: ", InputError("Add ", Option("tz"), "."))
    for copy in (error, pickle.loads(pickle.dumps(error))):
        assert str(copy) == "{log}.csv: Add `tz`."
        assert with_flags(copy) == "{log}.csv: Add --tz."


def test_an_outage_is_not_a_mistake_in_the_input():
    assert not issubclass(TransientError, ValueError)
