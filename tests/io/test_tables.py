"""Ordinary tables, as people save them."""

import re

import pytest

from sunsurge.core.errors import InputError
from tests.io.reading import refused, utc
from tests.io.samples import CSV, VALUES

MINUTES = utc("2024-03-15 17:00", 4)
HEADER, BODY = CSV.split("\n", 1)
EUROPEAN = CSV.replace(",", ";").replace(".", ",")
ACCENTED = CSV.replace("ghi", "Radiación (W/m²)")


def table(name, cells, step="17:0{}"):
    rows = (f"2024-03-15 {step.format(n)};{cell}\n" for n, cell in enumerate(cells))
    return f"time;{name}\n{''.join(rows)}"


SAVED = {
    **{codec: ACCENTED.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{codec: ACCENTED.encode(codec) for codec in ("cp1252", "cp850")},
    "cp1251": ("Солнечная радиация на крыше\n" + CSV).encode("cp1251"),
    "shift-jis": ("屋上の全天日射量の記録\n" + CSV).encode("shift-jis"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "cr cr lf": CSV.replace("\n", "\r\r\n"),
    "no last line end": CSV.rstrip(),
    "tabs": CSV.replace(",", "\t"),
    "pipes": CSV.replace(",", "|"),
    "blanks": CSV.replace(",", "   "),
    "padded": CSV.replace(",", " , "),
    "decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","),
    "thousands": EUROPEAN.replace("1034,25", "1.034,25").replace("1402", "1.402"),
    "quoted thousands": CSV.replace("1034.25", '"1,034.25"').replace("1402", '"1,402"'),
    "exponents": CSV.replace("1402", "1.402E+03"),
    "sep line": "sep=;\n" + EUROPEAN,
    "trailing marks": CSV.replace("\n", ",,\n"),
    "titles": "Roof station, 2024\nSerial,12345\n\n" + CSV,
    "a dated title": "Exported,2024-04-01 08:00:00\n" + CSV,
    "comments": f"# logger 7\n# {HEADER}\n{BODY}# end\n",
    "a row of units": f"{HEADER}\n,W/m2,°C\n{BODY}",
    "empty rows": CSV.replace("\n", "\n\n,,\n"),
    "header twice": CSV.replace("2024-03-15 17:02", f"{HEADER}\n2024-03-15 17:02"),
    "upper case": CSV.upper(),
    "index column": "," + re.sub(r"\n(?=.)", "\n1,", CSV),
    "row names of R": re.sub(r"\n(?=.)", '\n"1",', CSV),
    "time last": re.sub(r"(?m)^([^,]+),(.*)$", r"\2,\1", CSV),
    "a text column": re.sub(r"(?m)^(?=.)", '"Lima, roof",', CSV),
    "no header": re.sub(r"(?m),[^,]+$", "", BODY),
    "backwards": "\n".join([HEADER, *BODY.splitlines()[::-1]]),
    "padded with zeros": CSV + "\0" * 99,
}


@pytest.mark.parametrize("name", SAVED)
def test_every_way_of_saving_gives_the_same(read, name):
    got = read(SAVED[name])
    assert (got.time, got.values, got.sensor.step, got.warnings) == (MINUTES, VALUES, 60, [])


def test_unquoted_decimal_commas_are_refused(read):
    with pytest.raises(InputError, match="decimal commas"):
        read(EUROPEAN.replace(";", ","))


def test_a_mark_among_whole_numbers_is_for_thousands(read):
    assert read(table("ghi", ["987", "1.034", "999"])).values == [987, 1034, 999]
    assert read(table("ghi (kW/m2)", ["0,987", "1,034", "1"])).values == [987, 1034, 1000]


@pytest.mark.parametrize(
    "code",
    [
        "",
        "NaN",
        "NAN",
        "N/A",
        "#N/A",
        "null",
        "-",
        "INF",
        "-99",
        "-999",
        "-9999.0",
        "7999",
        "-7999",
    ],
)
def test_codes_for_a_missing_value(read, code):
    got = read(table("ghi", [code, "-2.5", code, "999"]))
    assert (got.values, got.warnings) == ([None, -2.5, None, 999], [])


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("G [W/m^2]", 900),
        ("G (W m-2)", 900),
        ("G (W·m⁻²)", 900),
        ("ghi_kw_m2", 0.9),
        ("G (kW/m²)", 0.9),
        ("G (mW/cm2)", 90),
        ("H (Wh/m2)", 150),
        ("H (kWh/m2)", 0.15),
        ("H (J/cm2)", 54),
        ("H (kJ/m2)", 540),
        ("H (MJ/m2)", 0.54),
    ],
)
def test_units_from_the_header(read, name, cell):
    got = read(table(name, [cell] * 3, step="17:{}0"))
    assert got.values == [900] * 3
    assert got.sensor.label == ("end" if name.startswith("H") else "instant")


def test_a_given_unit_beats_the_header_s(read):
    assert read(table("G (W/m2)", [0.9, 1.4]), unit="kW/m2").values == [900, 1400]
    with pytest.raises(InputError, match="'lux' is not a unit of irradiance"):
        read(CSV, unit="lux")


def test_a_raw_signal_is_divided_by_its_sensitivity(read):
    got = read(table("Isc (mA)", [60, 84, -9999]), sensitivity=0.06)
    assert (got.values, got.warnings) == ([1000, 1400, None], [])


def test_a_column_that_is_only_guessed_to_be_irradiance_is_named(read):
    assert "'ac_power' is taken as irradiance" in read(table("ac_power", [1, 2])).warnings[0]
    assert read(table("ac_power", [1, 2]), column="ac_power").warnings == []


@pytest.mark.parametrize(
    ("name", "cell"), [("Temp (°C)", 25), ("Tair [K]", 298.15), ("Temp_F", 77)]
)
def test_air_temperature_is_in_celsius(read, name, cell):
    assert read(table(f"ghi;{name}", [f"1;{cell}"] * 2)).temp_air == [25, 25]


SEVERAL = table("GHI (W/m2);POA east;DNI;GHI_std;Module temp", ["1;2;3;4;5"] * 2)


@pytest.mark.parametrize(
    ("column", "value"), [("GHI (W/m2)", 1), ("ghi", 1), ("poa_east", 2), ("east", 2), ("4", 3)]
)
def test_a_column_by_its_name_meaning_or_number(read, column, value):
    assert read(SEVERAL, column=column).values == [value] * 2


def test_an_ambiguous_or_unknown_column_lists_the_choices(read):
    with refused(re.escape("--column: 'GHI (W/m2)', 'POA east'.")):
        read(SEVERAL)
    with pytest.raises(InputError, match=r"no column 'gti2'.*'POA east'"):
        read(SEVERAL, column="gti2")


def test_titles_give_the_place_and_the_zone(read):
    titles = "Latitude: 12.07 S\nLongitude: 77.08° W\nAltitude (m): 60\nTime zone: UTC-5\n"
    got = read(titles + CSV.replace(" 17:", " 12:"), lat=None, lon=None, tz=None)
    assert (got.place, got.time) == ((-12.07, -77.08, 60), MINUTES)
    for text in (CSV, titles.replace("77.08", "770.8") + CSV):
        with refused("--lat and --lon"):
            read(text, lon=None)


def test_every_skipped_row_is_counted_with_its_first_line(read, tmp_path):
    got = read(
        "time,ghi,note\n"
        "2024-03-15 17:00,1,a\n"
        "2024-03-15 17:01,2,a\n"
        "2024-03-15 17:01,2,a\n"
        "2024-03-15 17:01,9,a\n"
        "\n"
        "2024-02-30 17:02,3,a\n"
        "2024-03-15 17:02,ERR,a\n"
        "2024-03-15 17:03,4,a,5\n"
        "2024-03-15 17:03,5,a\n"
        "2024-03-15 17:61,6,a\n"
        "2024-03-15 17:04,7"
    )
    assert (got.time, got.values) == (MINUTES, [1, 2, None, 5])
    assert sorted(
        warning.removesuffix(f" of {tmp_path / 'log.csv'}.") for warning in got.warnings
    ) == [
        "Read as missing the text that stands for a number in 1 row, at line 8",
        "Skipped 1 row that came twice, at line 4",
        "Skipped 1 row with the time of an earlier row and other values, at line 5",
        "Skipped 2 rows whose time cannot be read, the first at line 7",
        "Skipped 2 rows with too few or too many fields, the first at line 9",
    ]


def test_a_damaged_first_row_is_reported_and_is_not_the_header(read):
    got = read(CSV.replace("2024-03-15 17:00:00", "#VALUE!").replace("#V", "V"))
    assert (got.values, got.sensor.column) == (VALUES[1:], "ghi")
    assert "1 row whose time cannot be read, at line 2" in got.warnings[0]
