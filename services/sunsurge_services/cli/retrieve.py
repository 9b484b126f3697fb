"""`sunsurge retrieve`"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter
from msgspec.structs import asdict
from pvlib.atmosphere import alt2pres

from sunsurge.config.analysis import Retrieval
from sunsurge.config.loading import convert
from sunsurge.core.errors import InputError
from sunsurge.io.spectrum_table import Table, read_table
from sunsurge.physics import retrieval
from sunsurge.studies.atmosphere import AtmosphereStudy, table_section
from sunsurge.studies.section import Section
from sunsurge_services.cli.site import Site
from sunsurge_services.cli.spectra import NO_SPECTRA, show
from sunsurge_services.runtime.flags import as_flag

_SITE = Site()
_TABLE = "For a table"


def retrieve(
    files: Annotated[list[Path], Parameter(name="FILE")],
    /,
    *,
    out: Path,
    solver: retrieval.Solver = "newton",
    clear_only: bool = False,
    interval_minutes: float = 0.0,
    angstrom_exponent: float | None = None,
    zenith: Annotated[float | None, Parameter(group=_TABLE)] = None,
    pressure: Annotated[float | None, Parameter(group=_TABLE)] = None,
    day: Annotated[int | None, Parameter(group=_TABLE)] = None,
    site: Site = _SITE,
) -> None:
    """Retrieve ozone, turbidity and water vapour from spectra.

    Parameters
    ----------
    files
        Spectroradiometer files, an archive folder, or one table with a row for each wavelength.
    out
        The folder for atmosphere.csv, the residuals and the figures.
    solver
        Interior-penalty Newton within physical bounds, or unconstrained Armijo descent.
    clear_only
        Fit only the spectra of a clear sky, as the live service does.
    interval_minutes
        Fit only the first spectrum of each interval. With 0, every one is fitted.
    angstrom_exponent
        How the aerosol's optical depth falls with wavelength. [default: 1.14]
    zenith
        The sun's zenith angle in degrees.
    pressure
        Air pressure in hPa. Left out, that of --altitude, or of sea level.
    day
        The day of the year, for the sun's distance. Left out, the mean distance.
    """
    tables = [table for path in files if not path.is_dir() and (table := read_table(path))]
    if tables:
        if len(files) > 1:
            raise InputError("A table has its own --zenith, so give it alone, without other files.")
        if angstrom_exponent is not None:
            raise InputError(
                "For a table, give a k_aerosol column in place of --angstrom-exponent."
            )
        if pressure is None:
            pressure = float(alt2pres(min(site.altitude or 0.0, 40_000))) / 100
        show(_from_table(tables[0], solver, zenith, pressure, day), out)
        return
    if (zenith, pressure, day) != (None, None, None):
        raise InputError(
            "--zenith, --pressure and --day are for a table with columns named wavelength and "
            f"measured, and {files[0]} has none. Name the columns so, or drop these options."
        )

    dataset = site.dataset(files)
    settings = asdict(dataset.analysis.spectrum.retrieval) | {"interval_minutes": interval_minutes}
    if angstrom_exponent is not None:
        settings["angstrom_exponent"] = angstrom_exponent
    study = AtmosphereStudy(
        convert(settings, Retrieval), solver, any_sky=not clear_only, format_option=as_flag
    )
    for each in dataset.days:
        study.add(each)
    if (section := study.section()) is None:
        raise InputError(NO_SPECTRA)
    show(section, out, dataset.station.simulated)


def _from_table(
    table: Table, solver: retrieval.Solver, zenith: float | None, hpa: float, day: int | None
) -> Section:
    if zenith is None or not 0 <= zenith < 90:
        raise InputError(
            "A table has no time. Give the sun's --zenith, from 0 to under 90 degrees."
        )
    if not 300 <= hpa <= 1100:
        raise InputError(
            f"A pressure of {hpa:g} hPa is not found on the ground. Give --pressure in hPa, from "
            "300 to 1100, or --altitude in metres."
        )
    if day is not None and not 1 <= day <= 366:
        raise InputError(f"--day is {day}. Give the day of the year, from 1 to 366.")
    fit = retrieval.retrieve(table.model(zenith, 100 * hpa, day), table.columns["measured"], solver)
    return table_section(table, fit, zenith, solver)
