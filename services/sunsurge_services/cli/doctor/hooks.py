"""Hooks: whether each one's address answers. Nothing is sent unless that is asked for."""

import ssl
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

import requests

from sunsurge.config import alerts as config
from sunsurge.config.network import Network
from sunsurge.config.section import Tls
from sunsurge.core.errors import InputError
from sunsurge_services.alerts.http import credentials
from sunsurge_services.alerts.trial import try_hooks
from sunsurge_services.bus.security import tls_context
from sunsurge_services.cli.doctor.dialing import dial
from sunsurge_services.cli.doctor.finding import Finding


def check(network: Network, send_test: bool) -> Iterator[Finding]:
    if not network.hooks:
        yield Finding("warning", "hooks", "There are none, so alarms reach nobody. Add [[hooks]].")
    elif send_test:
        for hook, ok, detail in try_hooks(network, [hook.id for hook in network.hooks]):
            yield Finding("ok" if ok else "FAILED", f"hook {hook}", detail)
    else:
        with ThreadPoolExecutor(16) as threads:
            yield from threads.map(_knock, network.hooks)


def _knock(hook: config.Hook) -> Finding:
    subject, shown = f"hook {hook.id}", "Its address"
    try:
        if isinstance(hook, config.HttpNotifier):
            url = credentials(hook)[0]
            if requests.utils.select_proxy(url, requests.utils.get_environ_proxies(url)):
                return Finding("skipped", subject, "It is behind a proxy. Try --send-test.")
            host, port, tls = _http_address(url)
        elif isinstance(hook, config.Mqtt):
            host, port = hook.host, hook.port or (8883 if hook.tls else 1883)
            tls = tls_context(hook.tls) if hook.tls else None
        else:
            host, port, tls = hook.host, hook.port, None
        if isinstance(getattr(hook, "url", ""), str):
            shown = f"{host}:{port}"
        with dial(host, port, tls):
            return Finding("ok", subject, f"{shown} answers. Nothing was sent.")
    except InputError as error:
        return Finding("FAILED", subject, f"{shown}: {error}")


def _http_address(url: str) -> tuple[str, int, ssl.SSLContext | None]:
    """With the certificate authorities that the hook itself would trust."""
    parts = urlsplit(url)
    if parts.scheme == "http":
        return parts.hostname or "", parts.port or 80, None
    with requests.Session() as session:
        bundle = session.merge_environment_settings(url, {}, None, None, None)["verify"]
    authorities = Path(bundle if isinstance(bundle, str) else requests.utils.DEFAULT_CA_BUNDLE_PATH)
    return parts.hostname or "", parts.port or 443, tls_context(Tls(ca_file=authorities))
