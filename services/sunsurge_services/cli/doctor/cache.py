"""Redis: whether it answers, lets us in and takes a value."""

from collections.abc import Iterator

from sunsurge.config.network import Network
from sunsurge_services.cli.doctor.dialing import TIMEOUT_SECONDS
from sunsurge_services.cli.doctor.finding import Finding


def check(network: Network) -> Iterator[Finding]:
    if network.redis is None:
        yield Finding("skipped", "redis", "The config has no [redis]. It is only a cache.")
        return
    import redis

    from sunsurge_services.processor.redis_cache import address, connect

    try:
        with connect(network.redis, TIMEOUT_SECONDS) as client:
            client.set("sunsurge:1:doctor", b"", ex=1)
    except (redis.AuthenticationError, redis.exceptions.NoPermissionError):
        said = "The login was refused. Check `redis.password` and the user's rights."
    except redis.ResponseError as error:
        said = f"It takes no writes ({type(error).__name__}). Check its memory and its role."
    except (redis.RedisError, OSError):
        said = "Unreachable. Start it, or check `redis.url` (rediss:// for TLS)."
    else:
        yield Finding("ok", "redis", f"{address(network.redis)} answers, and takes writes.")
        return
    yield Finding("FAILED", "redis", f"{address(network.redis)}: {said}")
