"""The HTML report of `sunsurge analyze`: its findings, charts and the studies' sections."""
