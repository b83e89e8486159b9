import pickle

import pytest

from pyomo_cbs.formats import text
from pyomo_cbs.formats.errors import FormatError

SAMPLE = "# Größe in µm\nvar x;\n"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, newline):
    path = tmp_path / "a.mod"
    path.write_bytes(SAMPLE.replace("\n", newline).encode(encoding))
    assert text.read_text(path) == SAMPLE


def test_names_survive_a_stray_byte_and_separate_accents(tmp_path):
    path = tmp_path / "a.dat"
    path.write_bytes("# 5 € à\n".encode("cp1252") + "Zürich Zu\u0308rich".encode())
    assert text.read_text(path) == "# 5 € à\nZürich Zürich"


def test_unreadable_files_are_named(tmp_path, monkeypatch):
    with pytest.raises(FormatError, match=r"absent\.mod: no such file"):
        text.read_text(tmp_path / "absent.mod")
    with pytest.raises(FormatError, match="cannot read"):
        text.read_text(tmp_path)
    path = tmp_path / "a.mod"
    path.write_bytes(SAMPLE.encode("utf-16")[:-1])
    with pytest.raises(FormatError, match="damaged UTF-16"):
        text.read_text(path)
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 10)
    with pytest.raises(FormatError, match="over the limit"):
        text.read_text(path)


def test_error_keeps_its_location_through_pickle():
    error = pickle.loads(pickle.dumps(FormatError("bad", "a.mod", 3, 7)))
    assert (error.path, error.line, error.column) == ("a.mod", 3, 7)
    assert str(error) == "a.mod:3:7: bad"
    assert str(FormatError("bad")) == "bad"
