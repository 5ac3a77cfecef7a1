import pytest

from stpsa.errors import DataError, StpsaWarning
from stpsa.io.text import read_text

TEXT = "name: Café – €5\nage: 60\n"
UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "a.txt").write_bytes(content)
        return read_text(tmp_path / "a.txt", **options)

    return read


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_unicode_in_any_form(read, encoding, mark, line_end):
    assert read((mark + TEXT.replace("\n", line_end)).encode(encoding)) == TEXT


def test_windows_code_page_and_decomposed_accents(read):
    assert read(TEXT.encode("cp1252")) == TEXT
    assert read(TEXT.replace("é", "e\u0301").encode()) == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04abc", "workbook"),
        (bytes(range(256)), "binary"),
        (bytes(64), "binary"),
        (TEXT.encode("utf-16")[:-1], "not valid UTF-16"),
    ],
)
def test_what_is_not_text(read, content, cause):
    with pytest.raises(DataError, match=f"a.txt: .*{cause}"):
        read(content)


def test_limit(read):
    assert read(b"12345", limit=5) == "12345"
    with pytest.raises(DataError, match="limit of 5 bytes"):
        read(b"123456", limit=5)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(DataError, match="no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(DataError, match="is a folder"):
        read_text(tmp_path)


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("Лечение", "cp1251"),
        ("Θεραπεία", "cp1253"),
        ("Przeżycie całkowite", "cp1250"),
        ("Příznaky", "cp1250"),
        ("Sağlıklı ölüm için", "cp1254"),
        ("治疗方案", "gbk"),
        ("Décès", "cp850"),
        ("Gestärkt", "mac_roman"),
    ],
)
def test_another_code_page_is_warned_of(read, words, encoding):
    with pytest.warns(StpsaWarning, match="line 2.*Windows-1252.*UTF-8"):
        read(f"age: 60\nname: {words}\n".encode(encoding))


@pytest.mark.parametrize(
    "words",
    ["Décès à l’hôpital, créée", "Größe ±5 µg/m², 20 °C", "Años ¿sí? £5–£9", "Død på “Ærø”"],
)
def test_western_text_is_not(read, words):
    assert read(words.encode("cp1252")) == words
