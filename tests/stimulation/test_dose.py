"""What an emulator delivers in whole sessions: no DC, a donor's stops, and pulses in bounds."""

import numpy as np
import pytest

import closedloop
from testbench.rigs.processes import write_toml
from tests.kit.eeg import resting
from tests.kit.simulated import BIOMARKERS, RATE_HZ, flow
from tests.kit.steering import steer

SIGNAL = {"signal": {"chunk_ms": 20}, "cleaning": {"bss_reg": "off"}, "biomarkers": BIOMARKERS}
STEADY = {"kind": "stimulation", "strategy": "open-loop", "frequency_hz": 10, "ramp_s": 1}
PULSES = {"kind": "stimulation", "strategy": "phase-trigger", "ramp_s": 0.5, "duration_s": 10}


class Head:
    """A simulated head with its calibration, so that each test runs only its own blocks."""

    def __init__(self, folders, **scenario):
        self._folders = folders
        scenario = {"montage": "biosemi16", "rate_hz": RATE_HZ, "artifact_ratio": 0} | scenario
        self.source = f"sim:{write_toml(folders.mktemp('head') / 'scenario.toml', scenario)}"
        self.calibration = None
        self.calibration = self.run({"kind": "calibration", "duration_s": 20}).folder

    def run(self, *blocks, safety=None, **options):
        protocol = SIGNAL | {"blocks": list(blocks), "safety": safety or {}}
        options = {"calibration": self.calibration, "report": False} | options
        return closedloop.run(protocol, self.source, self._folders.mktemp("session"), **options)


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    return Head(tmp_path_factory)


@pytest.fixture(scope="module")
def dead_head(tmp_path_factory):
    return Head(tmp_path_factory, rhythms=[])


def stretches(session):
    """Return the starts and the ends of the current's stretches, in seconds."""
    flowing = np.flatnonzero(flow(session))
    starts = flowing[np.diff(flowing, prepend=-99) > 3]
    ends = flowing[np.diff(flowing, append=10**9) > 3]
    return starts / RATE_HZ, ends / RATE_HZ


def every_chunk(setup):
    return lambda moment: closedloop.Request(1, 10, burst_s=0.1)


def following(setup):
    return lambda moment: closedloop.Request(
        1, 10, None if moment.settling else moment.value + 3600 * moment.ahead_s
    )


closedloop.register("strategy", "every-chunk", every_chunk)
closedloop.register("strategy", "following", following)


@pytest.mark.parametrize(
    ("frequency_hz", "on_s", "off_s", "window_s"),
    [(1, 0.3, 0.7, 1), (0.75, 3, 1, 2 / 0.75), (10, 0.25, 0.75, 0.2)],
)
def test_interleaved_current_is_on_for_whole_cycles(head, frequency_hz, on_s, off_s, window_s):
    keys = {"frequency_hz": frequency_hz, "on_s": on_s, "off_s": off_s, "current_ma_pp": 2}
    session = head.run(STEADY | keys | {"duration_s": 24})
    starts, ends = stretches(session)
    assert starts[0] > off_s - 0.01
    assert (ends - starts)[1:-1] == pytest.approx(window_s + 0.05, abs=0.03)  # with one fade
    assert (starts[1:] - ends[:-1]).min() > off_s - 0.1
    assert np.abs(np.cumsum(flow(session))).max() / RATE_HZ < 2 / (np.pi * frequency_hz)
    assert any("less than a cycle" in note for note in session.summary["notes"]) == (on_s == 0.3)


def test_a_yoked_session_keeps_the_donors_stops_and_ramps(head, tmp_path):
    acts = {3: ["stop"], 5: ["resume"], 9: ["pause"], 10: ["resume"]}
    block = STEADY | {"duration_s": 12, "on_s": 2, "off_s": 0.7}
    donor = steer({"blocks": [block]}, head.source, tmp_path, acts)
    replay = {"kind": "stimulation", "strategy": "replay", "session": str(tmp_path)}
    yoked = head.run(replay | {"duration_s": 14, "ramp_s": 1})
    given, wanted = (flow(each)[: 13 * RATE_HZ] for each in (yoked, donor))
    assert not wanted[round(3.3 * RATE_HZ) : 5 * RATE_HZ].any()
    assert np.count_nonzero(given[wanted == 0]) < 0.3 * RATE_HZ
    assert (np.abs(given) < np.abs(wanted) + 0.06).all()
    assert given.std() > 0.9 * wanted.std()  # a ramp that went on in a pause is made up after it


def test_a_yoked_session_gives_nothing_after_the_donors_fault(head, tmp_path_factory):
    donor = Head(tmp_path_factory, artifact_ratio=1000, clip_mv=5).run(STEADY | {"duration_s": 8})
    replay = {"kind": "stimulation", "strategy": "replay", "session": str(donor.folder)}
    yoked = head.run(replay | {"duration_s": 8, "ramp_s": 1})
    assert "saturated" in donor.summary["faults"][0]
    assert stretches(yoked)[1] == pytest.approx(stretches(donor)[1], abs=0.05)


def test_a_donors_frequency_is_checked_before_the_start(head):
    donor = head.run(STEADY | {"duration_s": 2, "frequency_hz": 40})
    replay = {"kind": "stimulation", "strategy": "replay", "session": str(donor.folder)}
    replay |= {"duration_s": 2}
    with pytest.raises(closedloop.InputError, match="40 Hz, outside the protocol's"):
        closedloop.check({"safety": {"max_frequency_hz": 20}, "blocks": [replay]})
    with pytest.raises(closedloop.InputError, match="40 Hz, outside the profile's"):
        head.run(replay, stimulator={"driver": "closedloop", "max_frequency_hz": 20})


def test_the_interval_between_pulses_holds_across_blocks(head):
    block = PULSES | {"duration_s": 4.5, "min_interval_s": 4}
    starts, _ = stretches(head.run(block, block, block, stimulator="trigger-box"))
    assert len(starts) >= 3
    assert np.diff(starts).min() > 3.99


@pytest.mark.parametrize("strategy", ["phase-trigger", "every-chunk"])
@pytest.mark.parametrize("where", ["profile", "safety"])
def test_the_gate_holds_any_strategy_to_the_interval_and_the_count(head, strategy, where):
    limits = {"min_interval_s": 1.5, "max_pulses": 4}
    profile = {"driver": "trigger-box"} | (limits if where == "profile" else {})
    block = PULSES | {"strategy": strategy, "duration_s": 5, "min_interval_s": 0.1}
    session = head.run(block, block, stimulator=profile, safety=limits if where == "safety" else {})
    starts, _ = stretches(session)
    assert len(starts) == 4
    assert np.diff(starts).min() > 1.49
    assert session.quality.hold.iloc[-2] == "the limit on pulses is reached"
    assert session.summary["ended"] == "completed"
    assert "at least 1.5 s apart, and at most 4 are given" in " ".join(session.summary["notes"])


def test_the_tms_profile_gives_single_pulses(head):
    session = head.run(PULSES | {"min_interval_s": 0.1}, stimulator="tms-single-pulse")
    assert np.diff(stretches(session)[0]).min() > 2.99
    assert "at most 600" in " ".join(session.summary["notes"])


def test_a_labs_pulses_keep_their_own_rate_also_from_a_saved_protocol(head, tmp_path):
    first = head.run(
        PULSES | {"strategy": "every-chunk", "duration_s": 3}, stimulator="trigger-box"
    )
    options = {"calibration": head.calibration, "stimulator": "trigger-box", "report": False}
    again = closedloop.run(first.folder / "protocol.toml", head.source, tmp_path, **options)
    assert len(stretches(again)[0]) == len(stretches(first)[0]) > 20
    assert "NOT kept apart" in " ".join(first.summary["notes"])


@pytest.mark.parametrize("strategy", ["phase-trigger", "every-chunk"])
def test_no_pulse_is_given_to_a_head_with_no_rhythm(dead_head, strategy):
    block = PULSES | {"strategy": strategy, "biomarker": "phase", "duration_s": 20}
    session = dead_head.run(block, stimulator="trigger-box", seed=1)
    assert not flow(session).any()
    assert "no rhythm in the band" in set(session.quality.hold)


def test_an_earlier_calibration_does_not_vouch_for_a_rhythm_that_has_gone(head, dead_head):
    block = PULSES | {"min_interval_s": 0.1}
    session = dead_head.run(block, calibration=head.calibration, stimulator="trigger-box", seed=1)
    assert set(session.quality.query("5.1 < onset < 9.9").hold) == {"no rhythm in the band"}


def test_a_labs_phase_strategy_gets_the_checks_and_the_verdict_of_ours(head, dead_head):
    block = STEADY | {"strategy": "following", "biomarker": "phase", "settle_s": 4}
    alive, dead = (each.run(block | {"duration_s": 34}, seed=1) for each in (head, dead_head))
    assert alive.summary["blocks"][0]["lock_verified"]
    assert dead.summary["blocks"][0]["evidence"]["trusted_share"] < 0.2
    assert np.mean(flow(alive)[10 * RATE_HZ :] != 0) > 0.8
    assert np.mean(flow(dead)[10 * RATE_HZ :] != 0) < 0.2


def test_saturation_is_a_fault_with_no_calibration(tmp_path):
    scenario = {"montage": "biosemi16", "rate_hz": RATE_HZ, "clip_mv": 5}
    source = f"sim:{write_toml(tmp_path / 'scenario.toml', scenario)}"
    protocol = {"blocks": [STEADY | {"duration_s": 4}]}
    session = closedloop.run(protocol, source, tmp_path / "out", report=False)
    assert "saturated" in session.summary["faults"][0]
    assert not flow(session)[2 * RATE_HZ :].any()


def test_flat_eeg_is_a_fault_with_no_calibration(tmp_path):
    raw = resting(16).apply_function(lambda eeg: np.where(np.arange(len(eeg)) < 3000, eeg, 1e-4))
    session = closedloop.run({"blocks": [STEADY | {"duration_s": 16}]}, raw, tmp_path, report=False)
    assert "the EEG is flat" in session.summary["faults"][0]
    assert 13 < session.stimulation.onset.max() < 13.5
