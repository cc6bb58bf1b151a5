import io
import re
import unicodedata
import zipfile
from datetime import datetime
from typing import Literal

import openpyxl
import pandas as pd
import pytest
from pydantic import Field

from pevframe import InputError, Row, read_table
from pevframe.inputs import reading


class Plant(Row):
    name: str
    p_max_mw: float = Field(ge=0)
    bus: str = ""
    p_min_mw: float = 0.0
    count: int = 1
    must_run: bool = False
    fuel: Literal["gas", "coal"] = "gas"
    built: datetime | None = None


CLEAN = "name,p_max_mw,bus,must_run\nSüd 1,1200.5,1,true\nNA,80.25,2,false\n"
GERMAN = "name;p_max_mw;bus;must_run\nSüd 1;1200,5;1;WAHR\nNA;80,25;2;FALSCH\n"
EXPECTED = {
    "name": ["Süd 1", "NA"],
    "p_max_mw": [1200.5, 80.25],
    "bus": ["1", "2"],
    "must_run": [True, False],
}
SPELLINGS = {
    "clean": CLEAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons and points": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands spaces": GERMAN.replace("1200", "1\xa0200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "declared separator": f"sep=;\n{GERMAN}",
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "quoted and padded": re.sub(r"[^,\n]+", r' "\g<0>" ', CLEAN),
    "padding": CLEAN.replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "a title": f"Plants, as of May\n\n{CLEAN}",
    "a title as wide as the table": f"Plants;;;\n;;;\n{GERMAN}",
    "comments": f"# made by hand\n{CLEAN}# the end\n",
    "headers in words": CLEAN.replace("name,p_max_mw,bus", "NAME,P max (MW),Bus"),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "a no-break space": CLEAN.replace(" ", "\xa0"),
    "buses as floats": CLEAN.replace(",1,", ",1.0,").replace(",2,", ",2.0,"),
    "the index of pandas": pd.DataFrame(EXPECTED).to_csv(),
}


def columns(source, *names, **keywords):
    return read_table(source, Plant, **keywords).frame[list(names or EXPECTED)].to_dict("list")


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_table_reads_the_same_however_it_was_saved(saved, spelling):
    assert columns(saved(SPELLINGS[spelling])) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_unicode_encoding_is_read_without_a_note(saved, encoding):
    with reading() as record:
        assert columns(saved(CLEAN, encoding=encoding)) == EXPECTED
    assert not record.notes


def test_a_guessed_code_page_is_noted_and_a_stated_one_is_obeyed(saved):
    with reading() as record:
        assert columns(saved(CLEAN, encoding="cp1252")) == EXPECTED
    assert "was read as cp1252" in record.notes[0]
    source = saved("name,p_max_mw\n北京,1\n", encoding="gbk") | {"encoding": "gbk"}
    assert columns(source, "name") == {"name": ["北京"]}


def test_cyrillic_names_are_not_taken_for_latin_accents(saved):
    names = ["Зуги Песуне"]
    source = saved(f"name,p_max_mw\n{names[0]},1\n", encoding="cp1251")
    assert columns(source, "name") == {"name": names}


def test_a_long_file_gives_the_same_values_and_line_numbers(saved):
    text = "name;p_max_mw\n" + "".join(f'"plant; {n}";{n},5\n' for n in range(9000))
    assert columns(saved(text), "p_max_mw")["p_max_mw"] == [n + 0.5 for n in range(9000)]
    with pytest.raises(InputError, match=r"line 8002 \(plant; 8000\), column 'p_max_mw'"):
        read_table(saved(text.replace(";8000,5", ";many")), Plant)


def test_names_that_look_like_numbers_or_gaps_stay_as_written(saved):
    names = ["007", "1.0", "1.10", "1e3", "null", "NaN", "=1+1"]
    text = "name,p_max_mw\n" + "".join(f"{name},1\n" for name in names)
    assert columns(saved(text), "name") == {"name": names}


def test_a_quoted_cell_is_not_changed_inside(saved):
    assert columns(saved('name,p_max_mw\n"2"" , b" ,1\n'), "name") == {"name": ['2" , b']}


def test_an_empty_or_absent_optional_cell_takes_its_default(saved):
    source = saved("name,p_max_mw,count,fuel,remark\na,1,,COAL,x\nb,1,3,,y\n")
    expected = {"count": [1, 3], "fuel": ["coal", "gas"], "p_min_mw": [0, 0]}
    assert columns(source, *expected) == expected
    assert read_table(source, Plant).ignored == ["remark"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("name,bus\na,1\n", "no column 'p_max_mw'"),
        ("name,p_max_mw,p_min\na,1,1\n", "Did you mean 'p_min_mw'"),
        ("name,p_max_mw,P_MAX_MW\na,1,2\n", "Keep one"),
        ("name,p_max_mw\na,1\na,2\n", "line 3.*is already in line 2"),
        ("name,p_max_mw\na,1,5\n", "line 2: the row has 3 cells and the header has 2"),
        ("name,p_max_mw,bus\na,1\n", "line 2: the row has 2 cells"),
        ('name,p_max_mw\n"a,1\nb,2\n', "line 2: a quote"),
        ("name,p_max_mw\na,\n", r"line 2 \(a\), column 'p_max_mw': the empty cell needs a value"),
        ("name,p_max_mw\na,5 MW\n", "'5 MW' is not a number"),
        ("name,p_max_mw\na,#DIV/0!\n", "is not a number"),
        ("name,p_max_mw\na,inf\n", "must be a finite number"),
        ("name,p_max_mw\na,-1\nb,-2\n", "must be at least 0. The same goes for 1 more row"),
        ("name,p_max_mw,count\na,1,1.5\n", "must be a whole number"),
        ("name,p_max_mw,must_run\na,1,maybe\n", "neither true nor false"),
        ("name,p_max_mw,fuel\na,1,peat\n", "must be one of gas, coal"),
        ("name;p_max_mw\na;1.200\n", "could be 1200 or have three decimals"),
        ('name,p_max_mw\na,"1,200"\n', "could be 1200 or have three decimals"),
        ("name;p_max_mw\na;1.5\nb;2,5\n", "another decimal mark"),
        ("name,p_max_mw,built\na,1,01/02/2026\n", "01 February 2026 or 02 January 2026"),
        ("name,p_max_mw\nSüd,1\n".encode() + b"K\xf6ln,2\n", "line 3: a letter is not UTF-8"),
        (b"\x1f\x8b\x08", "damaged gzip file"),
        (b"\x89PNG\r\n\x1a\n\0", "is not a text file"),
        (b"PK\x03\x04cut", "cannot be read as a workbook"),
        (b"PAR1\0cut", "cannot be read as Parquet"),
    ],
)
def test_a_doubtful_or_wrong_table_is_refused_with_its_cause(saved, content, cause):
    with pytest.raises(InputError, match=rf"data\.csv.*{cause}"):
        read_table(saved(content), Plant)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("name;p_max_mw\na;1.200\n", {"decimal": ","}, 1200),
        ("name;p_max_mw\na;1.200\n", {"decimal": "."}, 1.2),
        ("name;p_max_mw;p_min_mw\na;1.200;0,5\n", {}, 1200),
        ("name;p_max_mw;p_min_mw\na;1.200;0.5\n", {}, 1.2),
        ("name,p_max_mw\na,1.200\n", {}, 1.2),
        ("name,Leistung\na,7\n", {"columns": {"p_max_mw": "leistung"}}, 7),
        ("name,p_max_mw,p_min_kw\na,7,1\n", {"ignore": ["p_min_kw"]}, 7),
        ("name!p_max_mw\na!7\n", {"separator": "!"}, 7),
    ],
)
def test_an_option_or_the_rest_of_the_file_settles_a_doubt(saved, text, options, expected):
    assert columns(saved(text, **options), "p_max_mw") == {"p_max_mw": [expected]}


def test_a_workbook_may_have_a_title_and_numbers_typed_as_text(saved):
    rows = [["Plants"], [], list(EXPECTED), ["Süd 1", 1200.5, 1, True], [], ["NA", "80,25", 2, 0]]
    assert columns(saved(workbook(plants=rows), "data.xlsx")) == EXPECTED


def test_the_empty_rest_of_an_open_document_sheet_does_not_count_as_its_size(saved):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    rest = '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
    lines = [line.split(",") for line in CLEAN.splitlines()]
    rows = [f"<table:table-row>{''.join(map(cell.format, line))}{rest}" for line in lines]
    rows.append(f'<table:table-row table:number-rows-repeated="1048000">{rest}')
    with zipfile.ZipFile(content := io.BytesIO(), "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr("content.xml", f'<table:table table:name="a">{"".join(rows)}</table:table>')
    assert columns(saved(content.getvalue(), "data.ods")) == EXPECTED


def test_one_of_several_sheets_must_be_named_and_errors_cite_its_rows(saved):
    content = workbook(old=[["name", "p_max_mw"], ["a", 1]], new=[[], ["name", "p_max_mw"], ["a"]])
    with pytest.raises(InputError, match="several sheets: old, new"):
        read_table(saved(content, "data.xlsx"), Plant)
    assert columns(saved(content, "data.xlsx", sheet="OLD"), "p_max_mw") == {"p_max_mw": [1]}
    with pytest.raises(InputError, match=r"sheet 'new', row 3 \(a\)"):
        read_table(saved(content, "data.xlsx", sheet="new"), Plant)


@pytest.mark.parametrize("cell", ["#DIV/0!", "#REF!", "=2*3"])
def test_a_formula_without_a_value_does_not_pass_for_an_empty_cell(saved, cell):
    content = workbook(plants=[["name", "p_max_mw", "p_min_mw"], ["a", 9, cell]])
    with pytest.raises(InputError, match=r"row 2 \(a\), column 'p_min_mw'"):
        read_table(saved(content, "data.xlsx"), Plant)


def test_a_broken_formula_in_a_column_that_is_not_read_does_no_harm(saved):
    content = workbook(plants=[["name", "p_max_mw", "remark"], ["a", 9, "#REF!"]])
    assert columns(saved(content, "data.xlsx"), "p_max_mw") == {"p_max_mw": [9]}


def test_parquet_frames_rows_and_columns_give_the_same_table(saved):
    frame = pd.DataFrame(EXPECTED | {"bus": [1.0, 2.0], "name": ["Su\u0308d\xa01", "NA"]})
    indexed = frame.set_index("name")
    parquet = saved(indexed.to_parquet(), "data.parquet")
    for source in (frame, indexed, parquet, frame.to_dict("records"), frame.to_dict("list")):
        assert columns(source) == EXPECTED


def test_data_in_memory_is_named_by_its_key_and_never_changed():
    frame = pd.DataFrame({"name": ["a", "b"], "p_max_mw": [1, 2], "p_min_mw": [None, 1.0]})
    before = frame.copy()
    assert columns(frame, "p_min_mw") == {"p_min_mw": [0, 1]}
    assert frame.equals(before)
    with pytest.raises(InputError, match=r"plugins\.x\.plants: 'p_max_mw' has 1 values"):
        read_table({"name": ["a", "b"], "p_max_mw": [1]}, Plant, what="plugins.x.plants")


def test_a_repeated_hour_in_a_table_needs_an_offset_or_an_option(saved):
    text = "name,p_max_mw,built\na,1,2026-10-25 02:30\n"
    with pytest.raises(InputError, match="comes twice in Europe/Berlin"):
        read_table(saved(text), Plant, zone="Europe/Berlin")
    for which, utc in (("first", "2026-10-25 00:30"), ("second", "2026-10-25 01:30")):
        found = columns(saved(text, repeated_hour=which), "built", zone="Europe/Berlin")
        assert found == {"built": [pd.Timestamp(utc)]}


def test_a_path_may_be_spelled_as_on_another_system(saved):
    folder = saved(CLEAN, "Su\u0308d.csv")["file"].parent
    assert columns(f"{folder}\\Su\u0308d.csv") == columns(folder / "S\xfcd.csv") == EXPECTED
    with pytest.raises(InputError, match="is a folder"):
        read_table(folder, Plant)
