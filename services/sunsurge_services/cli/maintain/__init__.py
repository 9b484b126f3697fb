"""`sunsurge maintain` and its subcommands."""

from cyclopts import App

from sunsurge_services.cli.maintain.archive import backup, prune, reprocess, restore
from sunsurge_services.cli.maintain.broker import rewind, topics

maintain = App(name="maintain", help="Back up, restore, prune or reprocess the archive.")
for _command in (backup, restore, rewind, prune, topics, reprocess):
    maintain.command(_command)
