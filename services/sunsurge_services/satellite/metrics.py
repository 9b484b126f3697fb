"""What the satellite service exports."""

from collections.abc import Callable, Iterable, Iterator

from prometheus_client import CollectorRegistry, Counter, Gauge
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from sunsurge.core.times import SECOND
from sunsurge.messages.atmosphere import Cloud

_FIELDS = {
    "optical_depth": ("cod", "Cloud optical depth in the station's pixel; 0 is clear."),
    "fraction": ("cloud_fraction", "Share of the neighbourhood that is cloudy."),
    "thick_fraction": ("thick_fraction", "Share of the neighbourhood with optical depth from 3."),
    "thick_broken": ("thick_broken", "1 if the neighbourhood has both thick cloud and gaps."),
    "scene_simulated": ("simulated", "1 if the scene was made up."),
}


class Metrics(Collector):
    """A station's gauges are those of its newest scene. What is unknown is left out."""

    def __init__(self, registry: CollectorRegistry, clock: Callable[[], int]) -> None:
        self._clock = clock
        self._newest: dict[str, Cloud] = {}
        self.in_view = Gauge(
            "sunsurge_cloud_in_view",
            "1 if a scene has held the station, 0 if it has only been out of view.",
            ["station"],
            registry=registry,
        )
        self.scenes = Counter("sunsurge_satellite_scenes", "Scenes published.", registry=registry)
        self.downloads = Counter(
            "sunsurge_satellite_downloads", "Files downloaded whole.", registry=registry
        )
        self.downloaded_bytes = Counter(
            "sunsurge_satellite_downloaded_bytes", "Bytes received.", registry=registry
        )
        self.failures = Counter(
            "sunsurge_satellite_failures",
            "Attempts that failed and will be made again.",
            ["step"],
            registry=registry,
        )
        self.cache_bytes = Gauge(
            "sunsurge_satellite_cache_bytes", "Size of the downloaded scenes.", registry=registry
        )
        for step in ("list", "download", "read", "publish"):
            self.failures.labels(step)
        registry.register(self)

    def published(self, clouds: Iterable[Cloud]) -> None:
        self.scenes.inc()
        for cloud in clouds:
            if cloud.time >= self._newest.get(cloud.station, cloud).time:
                self._newest[cloud.station] = cloud

    def collect(self) -> Iterator[GaugeMetricFamily]:
        clouds, now = list(self._newest.values()), self._clock()
        for name, (field, text) in _FIELDS.items():
            yield _family(name, text, {each.station: getattr(each, field) for each in clouds})
        yield _family(
            "scene_timestamp_seconds",
            "The middle of the newest scene's scan.",
            {each.station: each.time / SECOND for each in clouds},
        )
        yield _family(
            "scene_age_seconds",
            "Time since the middle of the newest scene's scan. Simulated scenes have none.",
            {each.station: (now - each.time) / SECOND for each in clouds if not each.simulated},
        )


def _family(name: str, text: str, values: dict[str, float | None]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"sunsurge_cloud_{name}", text, labels=["station"])
    for station, value in values.items():
        if value is not None:
            family.add_metric([station], float(value))
    return family
