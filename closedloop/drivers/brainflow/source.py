"""A BrainFlow board as a source."""

from collections.abc import Sequence

from closedloop.drivers.live.source import LiveSource
from closedloop.drivers.lsl.markers import MarkerStreams
from closedloop.drivers.lsl.streams import network_watch
from closedloop.errors import missing_extra


class BoardSource(LiveSource):
    """Reads a board through BrainFlow, and the LSL marker streams beside it."""

    def __init__(self, address: str, marker_streams: Sequence[str] | None = None) -> None:
        """Connect to the board in `BOARD?KEY=VALUE&…`, without starting its stream.

        `marker_streams` names those to join, or is None for all.
        """
        try:
            from closedloop.drivers.brainflow.feed import BoardFeed
        except ImportError:
            raise missing_extra("A BrainFlow board", "brainflow") from None
        feed = BoardFeed(address)
        resolver = network_watch() if marker_streams is None or marker_streams else None
        super().__init__(feed, MarkerStreams(resolver, "", marker_streams))
