"""What data loggers write, simulated. Reading number n is taken n seconds after `START`."""

from sunsurge.core.times import to_datetime

START = 1_713_114_000_000
HEADER = (
    '"TOA5","roof","CR1000","1","CR1000.Std.32","CPU:sun.CR1","1","Sun"\r\n'
    '"TIMESTAMP","RECORD","gti","AirTC"\r\n'
    '"TS","RN","W/m^2","Deg C"\r\n'
    '"","","Smp","Smp"\r\n'
)


def reading(number):
    return START + 1000 * number, 500 + number * 37 % 1000 / 4


def toa5_rows(numbers):
    rows = []
    for number in numbers:
        time, value = reading(number)
        rows.append(f'"{to_datetime(time):%Y-%m-%d %H:%M:%S}",{number},{value},25.5\r\n')
    return "".join(rows)


def append(path, text):
    with path.open("ab") as file:
        file.write(text.encode())


def eko_export(count, first=0):
    """One column for each minute, in W/m2/um. Spectrum n is flat, at 1 + n/100 W/m2/nm."""
    numbers = range(first, first + count)
    moments = [to_datetime(START + 60_000 * number) for number in numbers]
    rows = [
        ["Date", *(f"{moment:%Y/%m/%d}" for moment in moments)],
        ["Time", *(f"{moment:%H:%M:%S}" for moment in moments)],
        ["Memo", *[""] * count],
        ["Sensor", *["MS-711"] * count],
        ["Exposure Time(ms)", *["10"] * count],
        ["Sensor Temp.(degC)", *["25.0"] * count],
        ["Power(V)", *["12.0"] * count],
        ["Wavelength(nm)", *["Irradiance(W/m2/um)"] * count],
        *([f"{nm:.2f}", *(f"{1000 + 10 * n:.2f}" for n in numbers)] for nm in range(300, 1101, 5)),
    ]
    return "".join(",".join(row) + ",\r\n" for row in rows).encode()
