"""PromQL that the dashboards share.

A station moves between processors, so every query on one leaves `instance` out.
"""

WATTS_PER_M2 = "Wm2"


def of_station(metric: str, *more: str) -> str:
    """The selector of the chosen stations' series."""
    matchers = ", ".join(('station=~"$station"', *more))
    return f"sunsurge_{metric}{{{matchers}}}"


def value(metric: str, by: str = "station") -> str:
    return f"max by ({by}) ({of_station(metric)})"


def peak(metric: str, by: str = "station", over: str = "$__rate_interval") -> str:
    """The highest in each step, so that zooming out hides no peak."""
    return f"max by ({by}) (max_over_time({of_station(metric)}[{over}]))"


def count(selector: str, by: str = "", over: str = "$__rate_interval") -> str:
    """Prometheus extrapolates an increase, and a count of events should be whole."""
    return f"round(sum by ({by}) (increase({selector}[{over}])))"


def rate(selector: str, by: str = "") -> str:
    return f"sum by ({by}) (rate({selector}[$__rate_interval]))"
