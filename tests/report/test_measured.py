"""What the report says of measured records."""

import pytest

from tests.report.reading import Read

pytestmark = pytest.mark.usefixtures("no_matplotlib")

CACHOEIRA = "--lat -22.69 --lon -45.006 --altitude 574 --column ghi"


@pytest.mark.parametrize(
    ("file", "site", "findings", "sections"),
    [
        (
            "cachoeira/2017-01.csv",
            CACHOEIRA,
            ["1579 W/m² at 2017-01-23 14:58 UTC", "17 times on 8 days", "all together 33 min"],
            ["Sizing", "Overirradiance climate"],
        ),
        (
            "cachoeira/2017-02.csv",
            CACHOEIRA,
            ["twice on 2 days. Each lasted 1 min", "from 2017-02-24 18:47 UTC", "reach 5740 W/m²"],
            ["Sizing"],
        ),
        (
            "spectra/2023100609.CSV",
            "--lat 38.29 --lon 21.79 --tz UTC --plane direct-normal",
            ["There is no event", "too few days"],
            ["The spectrum under overirradiance", "The atmosphere"],
        ),
        (
            "temixco/2018-RUOA_HR.csv",
            "--lat 18.8525 --lon -99.2254 --altitude 1250 --tz UTC-6 --label end --column Rad_Max",
            ["1610 W/m² at 2018-06-28 13:00 UTC-6", "Each reading is the peak of 1 h"],
            ["Overirradiance climate"],
        ),
    ],
)
def test_the_findings(sunsurge, data, tmp_path, file, site, findings, sections):
    outcome = sunsurge("analyze", data / file, *site.split(), "--out", tmp_path, "--format=parquet")
    assert (outcome.status, outcome.err) == (0, "")
    page = Read(tmp_path)
    assert [finding for finding in findings if finding not in page.text["findings"]] == []
    assert all(page.section(title) for title in sections)
    assert len(page.source) < 1_000_000
