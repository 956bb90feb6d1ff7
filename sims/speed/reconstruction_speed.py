"""NA-Online's task: an average of 60 channels × 150 samples at 244,662 sources, and its drawing.

The paper times the product and its view of one sample together, for sources of fixed orientation.
Here that view is the console's, drawn in software at 900 × 400 pixels. The last row is what a
session does for each epoch: three axes a source, their size at every sample, and the frames that
the console can step through. Times are of the processor, on one core.
"""

import os
import time

import numpy as np
from PyQt6.QtWidgets import QApplication
from threadpoolctl import threadpool_limits

from closedloop.console.plots.sections import Overlay
from closedloop.console.plots.slices import Slices
from closedloop.console.work.anatomy import template_anatomy
from closedloop.head.inverse import reconstruct
from closedloop.head.leadfield import source_grid
from closedloop.maps.epochs import Epoch
from closedloop.maps.source_map import SourceMap
from closedloop.protocol.tables.maps import Map
from sims.table import row

SOURCES, CHANNELS, SAMPLES = 244_662, 60, 150


def milliseconds(work):
    times = []
    for _ in range(11):
        began = time.process_time()
        work()
        times.append(1000 * (time.process_time() - began))
    return np.round(np.percentile(times[1:], [50, 100])).astype(int)


def drawer(points_mm):
    """Return a function that draws a value for each source, cut through the largest."""
    slices = Slices()
    slices.resize(900, 400)
    slices.show_anatomy(template_anatomy())

    def draw(values):
        sizes = np.abs(values).astype(float)
        slices.show_overlay(Overlay(points_mm, sizes, sizes.max(), "nAm"))
        slices.look_at(points_mm[sizes.argmax()].tolist())
        return slices.grab()

    return draw


if __name__ == "__main__":
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    application, random = QApplication([]), np.random.default_rng(0)
    draw = drawer(1e3 * random.choice(source_grid(), SOURCES) + random.uniform(-3, 3, (SOURCES, 3)))
    kernel, eeg = random.normal(size=(SOURCES, CHANNELS)), random.normal(size=(CHANNELS, SAMPLES))
    rows, out = kernel.astype(np.float32), np.empty((SOURCES, SAMPLES), np.float32)
    settings = Map(kind="evoked", band_hz=(1, 20), markers=("tone",))
    source_map = SourceMap(settings, random.standard_normal((CHANNELS, SOURCES, 3), np.float32))

    def as_a_session():
        source_map.add(Epoch(0, eeg.T, eeg.T[:50], None))
        draw(source_map.glance().shares[0])

    row("ms", "median", "longest")
    with threadpool_limits(1):
        row("float32, product", *milliseconds(lambda: reconstruct(rows, eeg, out)))
        row("float32, drawn", *milliseconds(lambda: draw(reconstruct(rows, eeg, out)[:, 0])))
        row("float64, product", *milliseconds(lambda: kernel @ eeg))
        row("float64, drawn", *milliseconds(lambda: draw((kernel @ eeg)[:, 0])))
        row("a session's map, drawn", *milliseconds(as_a_session))
    print(f"Largest error: {np.abs(out - kernel @ eeg).max() / out.std():.1g} of the values' SD")
