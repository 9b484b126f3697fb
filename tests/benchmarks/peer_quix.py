"""Our pipeline on Quix Streams, one message at a time. Its state is in memory, and not saved."""

import sys
import tempfile

from quixstreams import Application

from sunsurge.config.loading import load_config
from sunsurge.messages.frame import decode_frame
from sunsurge.messages.wire import encode
from sunsurge.pipeline.live import Pipeline
from sunsurge_services.runtime.context import wall_clock


def main(config):
    network = load_config(config)
    prefix = network.kafka.prefix
    pipelines = {station.id: Pipeline(station, network.analysis) for station in network.stations}
    for pipeline in pipelines.values():
        pipeline.prepare(wall_clock())

    def detect(value):
        frame = decode_frame(value)
        pipeline = pipelines[frame.station]
        pipeline.check(frame)
        return [encode(message) for message in pipeline.step(frame)]

    app = Application(
        broker_address=network.kafka.brokers[0],
        consumer_group=f"{prefix}.processor",
        auto_offset_reset="earliest",
        commit_interval=0.5,
        auto_create_topics=False,
        state_dir=tempfile.mkdtemp(),
        loglevel="WARNING",
    )
    readings = app.topic(f"{prefix}.readings", value_deserializer="bytes")
    out = app.topic(f"{prefix}.observations", value_serializer="bytes")
    app.dataframe(readings).apply(detect, expand=True).to_topic(out)
    print("Processing partitions", flush=True)
    app.run()


if __name__ == "__main__":
    main(sys.argv[1])
