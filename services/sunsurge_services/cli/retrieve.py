"""`sunsurge retrieve` finds ozone, turbidity and water vapour from spectra."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from sunsurge.core.errors import InputError
from sunsurge.io.spectrum_table import read_table
from sunsurge.physics import retrieval
from sunsurge.studies.atmosphere import AtmosphereStudy, retrieve_table
from sunsurge.studies.section import run_studies
from sunsurge_services.cli.sections import (
    DEFAULT_SITE,
    NO_SPECTRA,
    Files,
    overridden,
    write_section,
)
from sunsurge_services.cli.site import Site
from sunsurge_services.runtime.flags import as_flag

_TABLE = "For a table"


def retrieve(
    files: Files,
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
    site: Site = DEFAULT_SITE,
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
        write_section(retrieve_table(tables[0], solver, zenith, pressure, site.altitude, day), out)
        return
    if (zenith, pressure, day) != (None, None, None):
        raise InputError(
            "--zenith, --pressure and --day are for a table with columns named wavelength and "
            f"measured, and {files[0]} has none. Name the columns so, or drop these options."
        )

    dataset = site.dataset(files)
    settings = overridden(
        dataset.analysis.spectrum.retrieval,
        interval_minutes=interval_minutes,
        angstrom_exponent=angstrom_exponent,
    )
    study = AtmosphereStudy(settings, solver, any_sky=not clear_only, format_option=as_flag)
    if not (sections := run_studies([study], dataset.days)):
        raise InputError(NO_SPECTRA)
    write_section(sections[0], out, dataset.station.simulated)
