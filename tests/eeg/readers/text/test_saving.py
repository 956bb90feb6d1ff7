import gc
import gzip
import re
import tempfile

import numpy as np
import pytest

from closedloop.eeg.readers.text import lines, spill
from closedloop.errors import InputError
from tests.kit import text_files as files
from tests.kit.text_files import MAKERS, assert_right, events, notes, read


def with_comma(cell):
    return cell.replace(".", ",")


def quoted(cell):
    return f'"{with_comma(cell)}"'


WAYS = {
    "semicolons, decimal commas, code page": lambda m: m.text(";", with_comma).encode("cp1252"),
    "tabs, UTF-16, CRLF": lambda m: m.text("\t").replace("\n", "\r\n").encode("utf-16"),
    "quoted decimal commas, BOM": lambda m: m.text(",", quoted).encode("utf-8-sig"),
    "a title, CR, no last line end": lambda m: f"Rest, day 2\n\n{m.text()[:-1]}".replace(
        "\n", "\r"
    ),
    "trailing separators, empty rows": lambda m: m.text(",").replace("\n", ",\n") + ",,\n\n",
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("maker", MAKERS)
def test_a_file_saved_another_way_gives_the_same(tmp_path, maker, way):
    made = maker()
    assert_right(read(made.save(tmp_path, WAYS[way](made))), made)


@pytest.mark.parametrize(
    ("maker", "save"),
    [
        (files.openbci_3, lambda m: m.text(", ", with_comma)),
        (files.openbci_3, lambda m: m.text("   ", with_comma)),
        (files.openbci_3, lambda m: m.text(";", lambda c: f"{float(c):,.2f}")),
        (
            files.openbci_3,
            lambda m: m.text(";", lambda c: with_comma(f"{float(c):_.2f}").replace("_", ".")),
        ),
        (files.neuroelectrics, lambda m: gzip.compress(m.text().encode())),
        (files.plain, lambda m: "# " + m.text()),
        (files.muse_lsl, lambda m: m.text().replace("\n", "\n-,-,-,-,-,-,-\n", 1)),
        (files.plain, lambda m: m.text().replace("-", "−").encode("utf-16-be")),
        (files.plain, lambda m: "t,C3,Cz,C4\ns,µV,µV,µV\n" + m.text().partition("\n")[2]),
        (files.brainflow_cyton, lambda m: ",".join(map(str, range(24))) + "\n" + m.text(",")),
    ],
)
def test_rarer_ways_give_the_same(tmp_path, maker, save):
    made = maker()
    assert_right(read(made.save(tmp_path, save(made))), made)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Cz;Pz\n" + "4,201;4,315\n" * 50, "'4,201'.*decimal mark or a thousands separator"),
        ("Cz;Pz\n" + "-12.345.678;4.5\n" * 50, "spreadsheet has probably taken the decimal point"),
        ("Cz;Pz\n" + "1.5;4.5\n" * 50 + "12. Mai;3.5\n1.5;4.5\n", "Line 52.*number into a date"),
        ("Cz,Pz\n" + "1.5,4.5\n" * 50 + "1.5,oops\n1.5,4.5\n", "Line 52.*'oops' for Pz"),
        ("Cz,Pz\n" + "1.5,4.5\n" * 50 + "1.5\n1.5,4.5\n", "Line 52.*1 cells"),
        ("Cz,Pz\n" + "1.5,4.5\n" * 50 + "1.5,4.5,2\n1.5,4.5\n", "Line 52.*3 cells"),
        ("Cz,Pz\n" + "1.5,4.5\n" * 50 + "Pz,Cz\n1.5,4.5\n", "Line 52.*other columns"),
        ("Cz,Pz\n" + "-12,05,4,50\n" * 50, "decimal commas, and commas between"),
        ("-12,5,-4,5\n" * 50, "decimal commas, and commas between"),
        ("Cz\n" + "1.5\n" * 50 + "about 4.5\n1.5\n", "Line 52.*'about 4.5'"),
        ("#DIV/0!,1.5,2.5,3.5\n" + "0.5,1.5,2.5,3.5\n" * 50, "Line 1.*#DIV/0!"),
        ("12,5\n" * 50, "two whole numbers or one"),
        ("Cz,Pz\n" + "1.5,4.5,2.5\n" * 50, "2 titles above 3 columns"),
        ('"1.5,4.5,2.5"\n' * 50, "one cell in quotes"),
        ("Alpha_Cz,Theta_Cz\n" + "1.5,4.5\n" * 50, "no column of raw EEG"),
        ("PK\3\4\0\0", "workbook"),
        ("Cz,Pz\n", "no table of numbers"),
    ],
    ids=lambda value: value[-24:],
)
def test_what_is_in_doubt_is_refused_with_its_cause(tmp_path, content, cause):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.csv", rate_hz=100)


@pytest.mark.parametrize("missing", [2, 4, 9])
def test_a_cut_last_line_is_left_out(tmp_path, missing):
    made = files.plain()
    made.eeg = made.eeg[:-1]
    recording = read(made.save(tmp_path, made.text()[:-missing]))
    assert_right(recording, made)
    assert "Line 401 is cut short" in notes(recording)


def test_empty_cells_are_lost_samples(tmp_path):
    made = files.plain()
    made.rows[5][1], made.rows[6][3], made.rows[7][1:] = "", "#N/A", ["NaN"] * 3
    made.eeg[5, 0] = made.eeg[6, 2] = made.eeg[7] = np.nan
    recording = read(made.save(tmp_path))
    assert_right(recording, made)
    assert "empty or NaN (5 in all)" in notes(recording)


@pytest.mark.parametrize("maker", [files.openbci_3, files.one_column, files.muse_lsl])
def test_joined_files_have_a_gap_between_them(tmp_path, maker):
    made = maker()
    recording = read(made.save(tmp_path, made.text() * 2))
    assert recording.length == 800
    assert [sample for sample, _ in events(recording, "gap")] == [400]
    assert "repeats the header" in notes(recording)


def test_a_long_file_goes_through_a_temporary_one_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK_CHARACTERS", 5000)
    monkeypatch.setattr(spill, "_IN_MEMORY_BYTES", 1000)
    opened, real = [], tempfile.SpooledTemporaryFile
    monkeypatch.setattr(
        tempfile, "SpooledTemporaryFile", lambda size: opened.append(real(size)) or opened[0]
    )
    eeg = files.noise_uv(2, samples=5000)
    held = np.arange(5000) // 1500
    np.savetxt(tmp_path / "a.csv", np.c_[eeg, held], "%g", ",", header="Cz,Pz,Marker")
    recording = read(tmp_path / "a.csv", rate_hz=100)
    for start, stop in ((4000, 5000), (0, 1), (900, 3100)):
        np.testing.assert_allclose(recording.read(start, stop), eeg[start:stop], 1e-6)
    assert events(recording, "marker") == [(1500, "1"), (3000, "2"), (4500, "3")]
    assert not re.search("Line|empty", notes(recording))
    del recording
    gc.collect()
    assert opened[0].closed
