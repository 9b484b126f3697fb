"""`sunsurge resource refit`"""

from pathlib import Path

from sunsurge.config.analysis import DayClasses
from sunsurge.studies.resource import refit as thresholds
from sunsurge.studies.resource.labels import UNLABELLED, read_labels


def refit(table: Path, /, *, cluster: bool = False) -> None:
    """Fit the thresholds of the day classes to a site, and print them for the config.

    Parameters
    ----------
    table
        The daily.csv of `sunsurge resource`, with its day_class column corrected.
    cluster
        Ignore that column, and find the classes as clusters of the days.
    """
    (dimension, kt, labels), usual = read_labels(table), DayClasses()
    if cluster:
        labels = thresholds.clusters(dimension, kt, usual)
    known = labels != UNLABELLED
    dimension, kt, labels = dimension[known], kt[known], labels[known]
    fitted = thresholds.refit(dimension, kt, labels, usual)
    after, before = (
        (thresholds.classes_of(dimension, kt, s) == labels).sum() for s in (fitted, usual)
    )
    print(
        f"# Of {len(labels)} days, these give {after} their {'cluster' if cluster else 'label'}; "
        f"the defaults give {before}.",
        "[days]",
        f"clear_dimension = {fitted.clear_dimension}",
        f"overcast_dimension = {fitted.overcast_dimension}",
        f"overcast_kt = {fitted.overcast_kt}",
        sep="\n",
    )
