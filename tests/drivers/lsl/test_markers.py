import threading
from uuid import uuid4

import pylsl

from closedloop.drivers.lsl.markers import MarkerStreams
from testbench.rigs.processes import wait_for


def test_a_marker_stream_that_dies_before_its_first_read_does_not_hang_the_loop():
    name = f"brief-{uuid4()}"
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, "string", name))
    resolver = pylsl.ContinuousResolver("name", name)
    wait_for(resolver.results, 20)
    markers = MarkerStreams(resolver, "")
    markers.start()
    del outlet
    reading = threading.Thread(target=markers.read, daemon=True)
    reading.start()
    reading.join(10)
    assert not reading.is_alive()
    markers.close()
