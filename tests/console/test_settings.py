import numpy as np
import pytest

from closedloop import InputError
from closedloop.console import settings
from closedloop.console.memory import Memory
from closedloop.console.typed import spelt
from closedloop.console.work.cap import judge
from closedloop.eeg.layout import read_labels
from closedloop.eeg.readers.files import read_recording
from closedloop.protocol.base import load
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.signal import Signal
from closedloop.protocol.toml_files import bundled
from tests.kit.eeg import resting


@pytest.mark.parametrize("name", bundled("protocol"))
def test_the_fields_of_a_protocol_read_back_as_they_were_written(name):
    protocol = load(Protocol, name)
    texts = {key: spelt(value) for key, value in settings.main_settings(protocol).items()}
    assert all(settings.label(key) and settings.heading(key, protocol) for key in texts)
    assert settings.main_settings(settings.edited(protocol, texts)) == settings.main_settings(
        protocol
    )


@pytest.mark.parametrize("typed", ["9, 12", "9 12", "9-12", "9–12", "[9,12]", " 9.0; 12 "])
def test_a_band_may_be_typed_in_any_usual_way(typed):
    edited = settings.edited(load(Protocol, "demo"), {"biomarkers.alpha.band_hz": typed})
    assert edited.biomarkers["alpha"].band_hz == (9, 12)


@pytest.mark.parametrize("typed", ["", "0,5", "1 mA", "nan", "1_0", "-1", "5", "true", "1e999"])
def test_a_doubtful_current_is_refused_and_never_guessed(typed):
    with pytest.raises(InputError, match="current_ma_pp"):
        settings.edited(load(Protocol, "demo"), {"blocks.3.current_ma_pp": typed})


@pytest.mark.parametrize("content", [b"", b"\xff\xfe", b'{"people": 3}', b"[]"])
def test_damaged_settings_give_way_to_the_defaults(content, tmp_path, monkeypatch):
    monkeypatch.setenv("CLOSEDLOOP_HOME", str(tmp_path))
    (tmp_path / "console.json").write_bytes(content)
    assert Memory.recall() == Memory()


def test_the_cap_check_measures_hum_and_forgives_a_blink():
    recording = resting(3, blinks=1)
    eeg = 1e6 * recording.get_data().T
    raw = eeg + 20_000
    raw[:, 5] += 60 * np.sin(2 * np.pi * 50 * np.arange(len(eeg)) / 250)
    layout = read_labels(read_recording(recording).header, Signal())
    _, mains_uv, verdicts = judge(raw, eeg, layout)
    assert mains_uv[5] == pytest.approx(60 / np.sqrt(2), rel=0.02)
    assert {at: each for at, each in enumerate(verdicts) if each != "good"} == {
        5: "doubtful: mains hum"
    }
