"""Files that are replaced whole or not at all."""

import os

import pytest

from closedloop.whole_files import written_whole


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "study.key").write_bytes(b"old")

    def fill_the_disk():
        with written_whole(path) as file:
            file.write(b"ne")
            raise OSError("no space left")

    with pytest.raises(OSError, match="no space"):
        fill_the_disk()
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]


@pytest.mark.skipif(os.name != "posix", reason="file modes are POSIX's")
def test_a_private_file_stays_private(tmp_path):
    (path := tmp_path / "study.key").touch(0o600)
    with written_whole(path) as file:
        file.write(b"new")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"new", 0o600)
