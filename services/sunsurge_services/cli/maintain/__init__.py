"""`sunsurge maintain` and its subcommands."""

from cyclopts import App

from sunsurge_services.cli.maintain.backup import backup, restore
from sunsurge_services.cli.maintain.broker import rewind, topics
from sunsurge_services.cli.maintain.prune import prune
from sunsurge_services.cli.maintain.reprocess import reprocess

maintain = App(name="maintain", help="Back up, restore, prune or reprocess the archive.")
for _command in (backup, restore, rewind, prune, topics, reprocess):
    maintain.command(_command)
