"""Setting aside a message that cannot be used."""

from sunsurge.messages.wire import Reject
from sunsurge_services.bus.contract import Envelope


def reject(envelope: Envelope, reason: object) -> Reject:
    return Reject(
        id=f"{envelope.topic}:{envelope.partition}:{envelope.offset}",
        station=envelope.key[:64],
        time=envelope.arrived,
        reason=str(reason)[:500],
        size=len(envelope.value),
        head=envelope.value[:4096],
    )
