"""`sunsurge resource` and its subcommands."""

from cyclopts import App

from sunsurge_services.cli.resource.anfis import anfis, fill
from sunsurge_services.cli.resource.compare import compare
from sunsurge_services.cli.resource.refit import refit
from sunsurge_services.cli.resource.study import study

resource = App(name="resource", help="Study a long record: days, statistics, ANFIS and sizing.")
resource.default(study)
for _command in (compare, anfis, fill, refit):
    resource.command(_command)
