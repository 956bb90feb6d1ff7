"""A live LSL stream as a source."""

from collections.abc import Sequence

from closedloop.drivers.live.source import LiveSource
from closedloop.drivers.lsl.feed import LslFeed
from closedloop.drivers.lsl.markers import MarkerStreams
from closedloop.drivers.lsl.streams import network_watch


class LslSource(LiveSource):
    """Reads the LSL stream of a name, and the marker streams beside it."""

    def __init__(self, name: str, marker_streams: Sequence[str] | None = None) -> None:
        """Find the stream and read its description, without subscribing to its samples.

        `marker_streams` names those to join, or is None for all.
        """
        resolver = network_watch()
        feed = LslFeed(name, resolver)
        super().__init__(feed, MarkerStreams(resolver, feed.source_id, marker_streams))
