"""The least that a Faust processor can do: decode each frame, encode it again and send it."""

import asyncio
import sys
import tempfile

import faust

from sunsurge.messages.frame import decode_frame
from sunsurge.messages.wire import encode


async def main(broker, prefix):
    app = faust.App(
        f"{prefix}.processor",
        broker=f"kafka://{broker}",
        key_serializer="raw",
        value_serializer="raw",
        broker_commit_interval=0.5,
        stream_recovery_delay=0,
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
        datadir=tempfile.mkdtemp(),
        loop=asyncio.get_running_loop(),
    )
    out = app.topic(f"{prefix}.observations")

    @app.agent(app.topic(f"{prefix}.readings"))
    async def echo(stream):
        async for key, value in stream.items():
            await out.send(key=key, value=encode(decode_frame(value)))

    await app.start()
    print("Processing partitions", flush=True)
    await app.wait_until_stopped()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
