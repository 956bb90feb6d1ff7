"""Short sessions in which an operator acts at given moments."""

import pickle

import closedloop
from closedloop.drivers.display import Display
from closedloop.drivers.operator import Operator
from closedloop.launch.host import Host, Watchers
from closedloop.launch.new_session import RunFlags, conduct
from closedloop.launch.prepare_change import prepare_change

RATE_HZ = 125
LABELS = ["Fp1", "Fp2", "C3", "C4", "P3", "P4", "O1", "O2"]
SIGNAL = {"chunk_ms": 40}
ALPHA = {"channels": ["O1"], "band_hz": [8, 13]}


class Steering(Host, Display):
    """`acts` has, by seconds of EEG, a list of orders, places to skip and (key, value) pairs."""

    speed = 1e6

    def __init__(self, acts, fitted_in=None):
        self.keys = Operator(present=True)
        self._acts, self._fitted_in = sorted(acts.items()), fitted_in
        self.fault, self.reasons = None, {}

    def operator(self, real_current, cleanup):
        return self.keys

    def watch(self, opening):
        self._first, self._rate_hz = opening.protocol, opening.layout.rate_hz
        return Watchers(self, self)

    def begin(self, status):
        self.running = status

    def show(self, view):
        self.view = view
        now_s = self.running.loop.samples / self._rate_hz
        self.reasons[round(now_s, 2)] = self.running.paused_by
        while self._acts and self._acts[0][0] <= now_s:
            for act in self._acts.pop(0)[1]:
                self._act(act)

    def trouble(self):
        return self.fault

    def revive(self):
        self.fault = None

    def take(self, chunk, stored, reading, gauges):
        pass

    def log(self, event):
        pass

    def pulse(self, receipt):
        pass

    def _act(self, act):
        if callable(act):
            act(self)
        elif isinstance(act, tuple):
            change = prepare_change(self._fitted_in, self.running.protocol, self._first, *act)
            self.keys.changes.append(pickle.loads(pickle.dumps(change)))
        else:
            (self.keys.skips if isinstance(act, int) else self.keys.orders).append(act)


def steer(protocol, source, out, acts, **options):
    """A change is fitted on the calibration given, since the session's copy may not be written."""
    host = Steering(acts, options.get("calibration", out))
    conduct({"signal": SIGNAL} | protocol, source, out, host, RunFlags(**options))
    session = closedloop.Session(out)
    session.reasons = host.reasons
    return session


def logged(session, *kinds):
    events = session.events[session.events.kind.isin(kinds)]
    return list(zip(events.onset, events.value, strict=True))
