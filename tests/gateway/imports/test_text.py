import gzip

import pytest

from margingate.gateway.imports.text import FileError, read_lines


def lines(tmp_path, data, max_bytes=100):
    path = tmp_path / "file"
    path.write_bytes(data)
    return list(read_lines(path, max_bytes))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_any_encoding_line_end_or_compression_gives_the_same_lines(tmp_path, encoding, end, pack):
    data = pack(end.join(["one", "", "Zoë"]).encode(encoding))
    assert lines(tmp_path, data) == [(1, b"one"), (2, b""), (3, "Zoë".encode())]


def test_line_end_split_between_two_reads_counts_once(tmp_path):
    first = b"x" * 65535
    assert lines(tmp_path, first + b"\r\nnext\r\n", 1 << 17) == [(1, first), (2, b"next")]


def test_huge_line_is_cut_but_stays_too_long_and_the_next_is_read(tmp_path):
    (_, huge), after = lines(tmp_path, b"x" * 1_000_000 + b"\nnext\n")
    assert 100 < len(huge) < 70_000
    assert after == (2, b"next")


def test_truncated_gzip_gives_its_whole_lines_and_then_names_the_place(tmp_path):
    path = tmp_path / "cut.gz"
    path.write_bytes(gzip.compress(b"first\nsecond\nthird\n", compresslevel=0)[:-11])
    read = []
    with pytest.raises(FileError, match=r"cut\.gz, line 3: the compressed file is cut short"):
        read.extend(read_lines(path, 100))
    assert read == [(1, b"first"), (2, b"second")]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04rest", "save it as CSV"),
        (b"\x1f\x8bnot gzip at all", "damaged"),
        ("text".encode("utf-16") + b"x", "UTF-16"),
    ],
)
def test_what_is_not_text_is_refused_by_name(tmp_path, data, cause):
    with pytest.raises(FileError, match=cause):
        lines(tmp_path, data)


def test_accent_far_down_a_windows_table_is_read(tmp_path):
    data = ("account,cash\n" + "A,1\n" * 50_000 + "Müller,2\n").encode("cp1252")
    assert lines(tmp_path, data)[-1] == (50_002, "Müller,2".encode())


def test_bad_byte_in_a_stream_spoils_no_other_line(tmp_path):
    good, bad = '{"type":"query","account":"Zoë"}'.encode(), b'{"type":"query","account":"\x81"}'
    (tmp_path / "file").write_bytes(good + b"\n" + bad + b"\n")
    assert list(read_lines(tmp_path / "file", 100, lambda: None)) == [(1, good), (2, bad)]


@pytest.mark.parametrize("name", ["Иван", "Пётр", "ИИС", "Фонд №1"])
def test_short_utf_8_is_taken_for_no_other_encoding(tmp_path, name):
    assert lines(tmp_path, f"account,cash\n{name},100\n".encode())[1][1].decode() == f"{name},100"


@pytest.mark.parametrize("name", ["€1", "€12", "é", "Ñu"])
def test_a_short_windows_table_is_not_taken_for_utf_16(tmp_path, name):
    data = f"account,cash\n{name},100\n".encode("cp1252")
    assert lines(tmp_path, data)[1][1].decode() == f"{name},100"
