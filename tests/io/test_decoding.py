"""Sheets in the encodings that spreadsheets save, and what can't be told from their bytes."""

import tracemalloc

import pytest

from pdal_treex import InputError
from pdal_treex.io.text import decoding
from pdal_treex.io.text.clouds import read_text_cloud
from pdal_treex.io.text.decoding import encoding_of
from pdal_treex.io.text.field_sheets import read_sheet

# For each language: its code page, the prefix of its ids, and species.
LANGUAGES = {
    "German": ("cp1252", "Süd", ["Fichte", "Lärche", "Föhre", "Weißtanne", "Buche"]),
    "French": ("cp1252", "Forêt", ["Hêtre", "Chêne sessile", "Épicéa commun", "Mélèze", "Frêne"]),
    "Swedish": ("cp1252", "Äng", ["Tall", "Gran", "Björk", "Rönn", "Sälg"]),
    "Finnish": ("cp1252", "Mäki", ["Mänty", "Kuusi", "Koivu", "Leppä", "Haapa"]),
    "Norwegian": ("cp1252", "Sør", ["Furu", "Gran", "Bjørk", "Gråor", "Bøk"]),
    "Spanish": ("cp1252", "Cañada", ["Castaño", "Álamo", "Pino piñonero", "Encina"]),
    "Czech": ("cp1250", "Žďár", ["Smrk ztepilý", "Buk lesní", "Modřín", "Bříza", "Jedle bělokorá"]),
    "Russian": ("cp1251", "Уч", ["Сосна", "Ель", "Берёза", "Осина", "Дуб"]),
    "Japanese": ("cp932", "林班", ["スギ", "ヒノキ", "アカマツ", "ブナ", "カラマツ"]),
}
misjudged = pytest.mark.xfail(reason="charset-normalizer prefers another code page", strict=True)


def read_text(path):
    return path.read_text(encoding=encoding_of(path), errors="replace")


def sheet_text(prefix, species):
    rows = [f"{prefix}-{number};{number},5;2{number},25;3{number};{name}\r\n" for number, name in enumerate(species)]
    return "id;x;y;dbh_cm;species\r\n" + "".join(rows)


def check_sheet(language, encoding, tmp_path):
    _, prefix, species = LANGUAGES[language]
    (tmp_path / "sheet.csv").write_bytes(sheet_text(prefix, species).encode(encoding))
    sheet = read_sheet(tmp_path / "sheet.csv")
    assert sheet.xy[1].tolist() == [1.5, 21.25]
    assert sheet.ids[1] == f"{prefix}-1"
    assert dict(sheet.columns)["species"].tolist() == species


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("language", LANGUAGES)
def test_a_sheet_in_unicode(language, encoding, tmp_path, caplog):
    check_sheet(language, encoding, tmp_path)
    assert "guess" not in caplog.text


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_sheet_in_its_code_page(language, tmp_path):
    code_page, _, _ = LANGUAGES[language]
    check_sheet(language, code_page, tmp_path)


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_code_page_is_never_guessed_in_silence(language, tmp_path, caplog):
    code_page, prefix, species = LANGUAGES[language]
    (tmp_path / "sheet.csv").write_bytes(sheet_text(prefix, species).encode(code_page))
    read_sheet(tmp_path / "sheet.csv")
    assert caplog.text.count("which is a guess") == 1


@pytest.mark.parametrize(
    "encoding",
    ["utf-8-sig", "utf-16", "utf-8", pytest.param("cp1252", marks=misjudged)],
)
def test_ids_whose_only_letter_has_an_accent(encoding, tmp_path):
    text = "id,x,y\n" + "".join(f"Ä-{number},1.5,2.5\n" for number in range(30))
    (tmp_path / "sheet.csv").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "sheet.csv") == text


def test_an_empty_a_missing_and_a_binary_file(thin, tmp_path):
    (tmp_path / "empty.txt").touch()
    assert read_text(tmp_path / "empty.txt") == ""
    with pytest.raises(InputError, match="Check the name"):
        read_text(tmp_path / "missing.txt")
    with pytest.raises(InputError, match="isn't a text file"):
        read_text(thin)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp932"])
@pytest.mark.parametrize("sample_bytes", range(400, 440, 4))
def test_the_sample_may_end_within_a_character(sample_bytes, encoding, tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "_SAMPLE_BYTES", sample_bytes)
    text = "1.5 2.5 3.5 アカマツ\n" * 50
    (tmp_path / "cloud.txt").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "cloud.txt") == text


def test_letters_beyond_the_sample_are_read_as_utf8(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "_SAMPLE_BYTES", 400)
    text = "1.5 2.5 3.5 pine\n" * 50 + "1.5 2.5 3.5 Bjørk\n"
    (tmp_path / "cloud.txt").write_bytes(text.encode())
    assert read_text(tmp_path / "cloud.txt") == text


def test_a_large_cloud_is_judged_by_its_start(tmp_path):
    path = tmp_path / "cloud.txt"
    path.write_bytes(b"500001.125 5400002.25 3.5\n" * 1_000_000)
    decoding.encoding_of(path)  # The first call imports the library.
    tracemalloc.start()
    try:
        decoding.encoding_of(path)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < path.stat().st_size / 4


def test_a_cloud_under_a_title_in_a_code_page(tmp_path):
    (tmp_path / "cloud.txt").write_bytes("Fläche Süd\nx y z\n1 2 3\n4 5 6\n".encode("cp1252"))
    assert read_text_cloud(tmp_path / "cloud.txt")["Z"].tolist() == [3, 6]
