"""Settings files as people save them, and the mistakes that they make in them."""

import codecs
import unicodedata

import pytest

from closedloop.errors import InputError
from closedloop.protocol.base import load
from closedloop.protocol.profile import Profile
from closedloop.protocol.scenario import Scenario
from closedloop.protocol.schema import Protocol
from closedloop.protocol.toml_files import read_toml

TEXT = """\
format = 1  # séance
description = "Rétroaction à 10 µV"

[biomarkers.feedback]
channels = ["POz"]
band_hz = [8, 12.5]

[[blocks]]
kind = "calibration"
duration_s = 60

[[blocks]]
kind = "stimulation"
strategy = "open-loop"
frequency_hz = 10
duration_s = 90
"""
SAVED = {
    "UTF-8": str.encode,
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: codecs.BOM_UTF16_LE + text.encode("utf-16-le"),
    "UTF-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 without a BOM": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
}


def loaded(schema, folder, content):
    path = folder / "mine.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load(schema, path)


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_settings_read_the_same_however_they_are_saved(tmp_path, save):
    protocol = loaded(Protocol, tmp_path, save(TEXT))
    assert protocol.description == "Rétroaction à 10 µV"
    assert protocol.biomarkers["feedback"].band_hz == (8, 12.5)
    assert loaded(Scenario, tmp_path, save("artifact_ratio = 30\n")).artifact_ratio == 30
    assert loaded(Profile, tmp_path, save('driver = "closedloop"\nbaud = 9600\n')).baud == 9600


def test_a_code_page_is_accepted_in_comments_and_refused_in_values(tmp_path):
    commented = '# séance\nrecording = "data\\s1.fif"'.encode("cp1252")
    assert loaded(Scenario, tmp_path, commented).recording == str(tmp_path / "data" / "s1.fif")
    with pytest.raises(InputError, match="Save the file as UTF-8"):
        loaded(Protocol, tmp_path, TEXT.encode("cp1252"))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r'"new\rest.fif"', "new/rest.fif"),
        (r'"new\\rest.fif"', "new/rest.fif"),
        (r"'new\rest.fif'", "new/rest.fif"),
        (r'"users\O' + "'" + r'Neil\rest.fif"', "users/O'Neil/rest.fif"),
        (r'"caf\u00e9/\u0160.fif"', "café/Š.fif"),
    ],
)
def test_windows_paths_are_taken_from_the_files_own_folder(tmp_path, written, meant):
    assert loaded(Scenario, tmp_path, f"recording = {written}").recording == str(tmp_path / meant)


def test_an_accent_finds_its_file_however_it_is_composed(tmp_path):
    (file := tmp_path / unicodedata.normalize("NFD", "été.fif")).touch()
    assert file.samefile(loaded(Scenario, tmp_path, 'recording = "été.fif"').recording)


def test_a_resolved_protocol_reads_back_as_itself(tmp_path):
    protocol = loaded(Protocol, tmp_path, TEXT)
    assert loaded(Protocol, tmp_path, protocol.to_toml()) == protocol


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        (
            "band_hz",
            "band_Hz",
            "biomarkers.feedback: unknown key 'band_Hz'. Did you mean 'band_hz'?",
        ),
        ("duration_s = 60", "duration = 60", "blocks #1: unknown key 'duration'. Did you mean"),
        ("[biomarkers.", "[biomarker.", "unknown key 'biomarker'. Did you mean 'biomarkers'?"),
        ('"calibration"', '"calibraton"', "blocks #1: unknown kind 'calibraton'. Did you mean"),
        ("12.5", "12,5", "band_hz: there may be at most 2 entries"),
        ("8, 12.5", "8", "band_hz #2: this number is missing"),
        ("8, 12.5", "12, 8", "lower edge first"),
        ('["POz"]', '"POz"', "channels: should be a list in square brackets, but it is 'POz'"),
        ('["POz"]', "[POz]", "Put text in quotes"),
        ('"POz"', "“POz”", "curly quotes"),
        ("= 60", "= 60,5", "with a point"),
        ("= 60", "= 60 s", "Write the number alone"),
        ("= 60", "=\xa060", "special space"),
        ("= 60", '= "60"', "blocks #1.duration_s: should be a number"),
        ("= 60", "= nan", "finite number"),
        ("= 60", "= " + "9" * 5000, "not valid TOML"),
        ("= 60", "= 5", "too short. Set duration_s between 20"),
        ("= 90", '= 90\ntarget_deg = "randon"', "or 'random', but it is 'randon'"),
        ("= 90", "= 90\ncurrent_ma_pp = true", "current_ma_pp: should be a number"),
        ("duration_s = 90", "", "blocks #2.duration_s: this is required"),
        ("format = 1", "```toml", "Remove the lines of backticks"),
        ("format = 1", "format = 2", "reads format 1"),
        ("= 90", "= 90" + '\n[[blocks]]\nkind = "rest"\nduration_s = 1' * 2000, "at most 2000"),
        ("= 90", "= 90\n#" + "x" * 1_000_000, "over 1 MB"),
        ("= 90", "= " + "[" * 5000, "nests brackets"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_told_with_its_file_its_key_and_the_remedy(tmp_path, right, wrong, message):
    with pytest.raises(InputError) as raised:
        loaded(Protocol, tmp_path, TEXT.replace(right, wrong))
    assert "mine.toml" in str(raised.value)
    assert message in str(raised.value)


def test_an_empty_scenario_is_not_taken_for_the_default_one(tmp_path):
    with pytest.raises(InputError, match="is empty"):
        loaded(Scenario, tmp_path, "\n")


def test_single_brackets_around_blocks_are_explained(tmp_path):
    with pytest.raises(InputError, match="double brackets"):
        loaded(Protocol, tmp_path, '[blocks]\nkind = "rest"')


def test_a_file_that_is_not_there_gets_the_nearest_that_is(tmp_path):
    (tmp_path / "mine.toml.txt").touch()
    with pytest.raises(InputError, match=r"Did you mean '.*mine\.toml\.txt'"):
        load(Protocol, tmp_path / "mine.toml")
    with pytest.raises(InputError, match="Did you mean 'alpha-feedback'"):
        load(Protocol, "alpha-fedback")
    with pytest.raises(InputError, match="is a folder"):
        load(Protocol, tmp_path)
    with pytest.raises(InputError, match="neither a file nor a bundled protocol"):
        load(Protocol, "x" * 5000)


@pytest.mark.parametrize(
    "sessions",
    [
        r'["C:\new\run1", "D:\\two\\b"]',
        '[  # the "pilots"\n' + r'"C:\new\run1",' + "\n" + r"'D:\two\b', ]",
    ],
)
def test_windows_paths_in_a_list_keep_their_backslashes(tmp_path, sessions):
    (path := tmp_path / "p.toml").write_text(f"[control]\nsessions = {sessions}\n")
    assert read_toml(path)["control"]["sessions"] == [r"C:\new\run1", r"D:\two\b"]
