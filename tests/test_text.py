import gzip

import pytest

from lt_jax._text import read_text
from lt_jax.errors import InputError

TEXT = "# café, 5°\nmass_kg = 1000\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, line_end):
    path = tmp_path / "file"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(path, max_bytes=1000) == TEXT


def test_another_code_page_keeps_the_ascii(tmp_path):
    path = tmp_path / "file"
    path.write_bytes("# масса Ѓ\nmass_kg = 1\n".encode("cp1251"))
    assert read_text(path, max_bytes=1000).endswith("\nmass_kg = 1\n")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"x" * 1001, "limit"),
        (gzip.compress(b"x", mtime=0), "compressed"),
        (bytes(100), "not a text"),
    ],
)
def test_refusals_name_the_cause(tmp_path, data, cause):
    path = tmp_path / "file"
    path.write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_text(path, max_bytes=1000)


def test_missing_file_and_folder_are_input_errors(tmp_path):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(InputError, match="cannot read"):
            read_text(path, max_bytes=1000)
