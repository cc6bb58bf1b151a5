import gzip

import pytest

from pevframe import InputError, read_cells, read_text
from pevframe.inputs import limits

PACKED = gzip.compress(b"name,mw\n" + b"".join(b"g%d,%d\n" % (n, n) for n in range(500)))


def written(folder, content):
    (path := folder / "x.csv.gz").write_bytes(content)
    return path


def test_a_gzipped_file_reads_like_the_plain_one(tmp_path):
    path = written(tmp_path, PACKED + gzip.compress(b"last,7\r\n"))
    assert read_text(path).endswith("g499,499\nlast,7\n")
    assert read_cells(path).numbers("mw").sum() == 499 * 500 / 2 + 7


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (PACKED[:-40], "cut short"),
        (PACKED[:-8] + bytes(8), "CRC check failed"),
        (PACKED[:20] + bytes(50) + PACKED[70:], "damaged gzip file"),
        (PACKED + b"more", "damaged gzip file"),
        (gzip.compress(PACKED), "compressed twice"),
    ],
    ids=["cut", "checksum", "garbled", "trailing", "twice"],
)
def test_a_damaged_archive_is_refused(tmp_path, content, words):
    with pytest.raises(InputError, match=f"x.csv.gz.*{words}"):
        read_text(written(tmp_path, content))


def test_a_bomb_of_ten_gigabytes_is_refused_by_its_ratio_before_the_size_limit(tmp_path):
    bomb = gzip.compress(b" " * 1_000_000) * 10_000
    with pytest.raises(InputError, match="limit of 200 times"):
        read_text(written(tmp_path, bomb))


def test_the_size_limit_holds_for_the_unpacked_file(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 3000)
    with pytest.raises(InputError, match="limit of 3,000 bytes when unpacked"):
        read_text(written(tmp_path, PACKED))
