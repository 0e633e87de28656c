import pytest

from lrtan_sparse import InputError
from lrtan_sparse.formats.text import decoded

TEXT = "file: Wärme 模型.mat\n\norder: 4\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff", "\ufeff\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_in_every_form(encoding, mark, end):
    assert decoded((mark + TEXT.replace("\n", end)).encode(encoding)) == TEXT


def test_a_code_page_is_a_guess_that_is_told_unless_in_a_comment(caplog):
    assert decoded("a: 1  # Wärme\n".encode("cp1252")) == "a: 1  # Wärme\n"
    assert not caplog.records
    assert decoded("a: 1\nb: Wärme\n".encode("cp1252")) == "a: 1\nb: Wärme\n"
    assert "Line 2 is not UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("data", "message"),
    [(TEXT.encode("utf-16")[:-1], "UTF-16 is damaged or cut short"), (b"abc\nde\0f", "line 2")],
)
def test_what_is_no_text(data, message):
    with pytest.raises(InputError, match=message):
        decoded(data)
