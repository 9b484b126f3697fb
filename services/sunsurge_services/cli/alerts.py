"""`sunsurge alerts`: the service, and a trial of its hooks."""

from pathlib import Path
from typing import Annotated

from cyclopts import App, Parameter

from sunsurge.config.loading import load_config
from sunsurge.core.errors import InputError
from sunsurge_services.alerts import service
from sunsurge_services.alerts.trial import try_hooks
from sunsurge_services.cli.serving import ServiceOptions, serve, start_logging

alerts = App(name="alerts")


@alerts.default
def run(*, options: ServiceOptions = ServiceOptions()) -> None:
    """Deliver alarms to hooks."""
    serve(service.GROUP, service.run, options, exclusive=True)


@alerts.command(name="test")
def trial(
    *hooks: str,
    config: Annotated[Path, Parameter(env_var="SUNSURGE_CONFIG")] = Path("sunsurge.toml"),
) -> int:
    """Send each hook a test alarm. An inverter is only read. The status is 1 if any fails.

    Parameters
    ----------
    hooks
        The ids of the hooks to try. Left out, all.
    config
        The network's TOML file.
    """
    network = load_config(config)
    known = [hook.id for hook in network.hooks]
    if not known:
        raise InputError(
            f"{config} has no hooks. Add a [[hooks]] table; see docs/guides/alarms.md."
        )
    if unknown := [name for name in hooks if name not in known]:
        raise InputError(f"{config} has no hook {unknown[0]!r}. Choose from: {', '.join(known)}.")
    start_logging()
    trials = try_hooks(network, hooks or known)
    width = max(len(trial.hook) for trial in trials)
    for trial in trials:
        print(f"{'ok    ' if trial.ok else 'FAILED'}  {trial.hook:{width}}  {trial.detail}")
    return 0 if all(trial.ok for trial in trials) else 1
