"""The thread that makes a session's maps. The loop only hands it samples and markers."""

import math
import queue
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.sources import Sources
from closedloop.eeg.layout import Layout
from closedloop.eeg.stream import Event
from closedloop.imaging.epochs import Epochs
from closedloop.imaging.files import MapFiles
from closedloop.imaging.maps import Glance, SourceMap
from closedloop.protocol.schema import Protocol
from closedloop.session.pipeline import Reading

_BATCH_S = 0.25
_WRITE_EVERY_S = 5.0
# A replay may run this many batches ahead; a live source is never held back.
_BACKLOG = 20
_Batch = tuple[list[tuple[Array, Array, bool]], list[Event]]


class Mapping:
    def __init__(
        self,
        protocol: Protocol,
        sources: Sources,
        layout: Layout,
        folder: Path,
        first: int,
        live: bool,
    ) -> None:
        """`first` is the number of the next sample."""
        self._protocol, self._sources, self._layout = protocol, sources, layout
        self._folder, self._first, self._live = folder / "maps", first, live
        self._batch: _Batch = ([], [])
        self._waiting = 0
        self._queue: queue.Queue[_Batch | None] = queue.Queue(0 if live else _BACKLOG)
        self._results: dict[str, Any] = {}
        self.latest: dict[str, Array] = {}  # each map's average so far: sources × samples
        self.monitored = False
        self.glances: dict[str, Glance] = {}  # for a monitor, in place of `latest`
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def push(self, reading: Reading, held: bool) -> None:
        self._batch[0].append((reading.clean, reading.slow, held))
        self._waiting += len(reading.clean)
        if self._waiting >= _BATCH_S * self._layout.rate_hz:
            self._queue.put(self._batch)
            self._batch, self._waiting = ([], []), 0

    def mark(self, event: Event) -> None:
        self._batch[1].append(event)

    def close(self) -> dict[str, Any]:
        """What became of each map."""
        self._queue.put(self._batch)
        self._queue.put(None)
        self._thread.join()
        return self._results

    def _work(self) -> None:
        batches = iter(self._queue.get, None)
        try:
            self._map(batches)
        except Exception as error:  # a map is never worth a session, which can be replayed for it
            self._results = {name: {"error": str(error)} for name in self._protocol.maps}
            for _ in batches:
                pass

    def _map(self, batches: Any) -> None:
        names, rate_hz, wanted = self._layout.eeg_names, self._layout.rate_hz, self._protocol.maps
        files = MapFiles(self._folder, self._sources.leadfield, names, rate_hz)
        cutters = {name: Epochs(wanted[name], rate_hz, len(names), self._first) for name in wanted}
        maps = {
            name: SourceMap(each, self._sources.kernel(each.inverse))
            for name, each in wanted.items()
        }
        first_s = {name: cutter.spans[0][0] / rate_hz for name, cutter in cutters.items()}
        written_s = dict.fromkeys(wanted, -math.inf)
        for chunks, events in batches:
            for name, source_map in maps.items():
                kept = source_map.kept
                _feed(cutters[name], source_map, chunks, events)
                if source_map.kept > kept and self._live:
                    if self.monitored:
                        self.glances = self.glances | {name: source_map.glance()}
                    else:
                        self.latest = self.latest | {name: source_map.values()}
                    if time.monotonic() > written_s[name] + _WRITE_EVERY_S:
                        files.write(name, source_map, first_s[name])
                        written_s[name] = time.monotonic()
        for name, source_map in maps.items():
            files.write(name, source_map, first_s[name])
            self._results[name] = {"trials": len(source_map.trials), "kept": source_map.kept}


def _feed(
    cutter: Epochs,
    source_map: SourceMap,
    chunks: list[tuple[Array, Array, bool]],
    events: list[Event],
) -> None:
    """An evoked response skips the loop's causal band-pass, which would bend its shape."""
    settings = source_map.settings
    for event in events:
        if (
            event.value if event.kind == "marker" else f"{event.kind}: {event.value}"
        ) in settings.markers:
            cutter.mark(event.sample)
    if chunks:
        clean, slow, held = zip(*chunks, strict=True)
        eeg = np.concatenate(slow if settings.kind == "evoked" else clean)
        for epoch in cutter.push(eeg, np.repeat(held, [len(part) for part in clean])):
            source_map.add(epoch)
