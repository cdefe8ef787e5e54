"""One simulated table, saved in the forms that people use, must always read the same."""

import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from copula_abp.errors import InputError, notices
from copula_abp.io import columns, tables
from copula_abp.io.readings import read_readings

HEADER = ["athlete", "date", "sex", "HGB", "RET", "HCT", "power"]
ROWS = [
    ["007", datetime(2024, 1, 5), "F", 13.8, 1.21, 41.2, 1234.5],
    ["7", datetime(2024, 3, 25), "M", 15.0, 1.0, 45.5, 980.25],
    ["Zoë Müller", datetime(2024, 12, 2), "X", 14.6, 0.64, 44.0, 1.125],
]
EXPECTED = pd.DataFrame(ROWS, columns=HEADER).assign(OFF=[72.0, 90.0, 98.0])


def as_text(separator=",", decimal=".", date="%Y-%m-%d", header=HEADER, cell="{}"):
    def write(value):
        if isinstance(value, datetime):
            return date(value) if callable(date) else value.strftime(date)
        return value if isinstance(value, str) else str(value).replace(".", decimal)

    return "".join(separator.join(cell.format(write(value)) for value in row) + "\n" for row in [header, *ROWS])


def read(path, **options):
    with notices() as said:
        return read_readings(path, **options), " ".join(said)


def assert_same(path, **options):
    frame, said = read(path, **options)
    pd.testing.assert_frame_equal(frame, EXPECTED.astype({"date": "datetime64[us]"}))
    return said


@pytest.fixture
def save(tmp_path):
    def save(content, encoding="utf-8"):
        path = tmp_path / "readings.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


CLEAN = as_text()
FORMS = {
    "clean": CLEAN,
    "tabs": as_text("\t"),
    "bars": as_text("|"),
    "semicolons": as_text(";"),
    "decimal commas": as_text(";", ","),
    "tabs and decimal commas": as_text("\t", ","),
    "quoted decimal commas": as_text(",", ",", cell='"{}"'),
    "thousands": as_text(";", ",").replace("1234,5", "1.234,5"),
    "thousands with a space": as_text(";", ",").replace("1234,5", "1\u202f234,5"),
    "sep line": "sep=;\n" + as_text(";"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "title": "Blood tests, spring 2024\n\n" + CLEAN,
    "title with commas over semicolons": "Camp, Font-Romeu, 2024\n" + as_text(";", ","),
    "details above": "Date:,2024-12-31,,,,,\nAthlete:,all,,,,,\n" + CLEAN,
    "groups above": "Who,,,Blood,,,Other\n" + CLEAN,
    "units below": CLEAN.replace("power\n", "power\n,,,g/dL,%,%,W\n"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,,,,\n"),
    "a whole sheet of empty rows": CLEAN + ",,,,,,\n" * 2**20,
    "empty columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "stray spaces": as_text(cell=" {}\xa0 "),
    "header again": CLEAN.replace("\n7,", f"\n{','.join(HEADER)}\n7,"),
    "mean below": CLEAN + "Mean,,,14.5,0.95,43.6,738\n",
    "footnote": CLEAN + "Exported on Monday\n",
    "letter case": as_text(header=["ATHLETE", "Date", "SEX", "hgb", "Ret", "hCt", "power"]).replace(",F,", ",female,"),
    "decomposed accents": CLEAN.replace("ë", "e\u0308"),
    "units in cells": CLEAN.replace("13.8", "138 g/L").replace("1.21", "1.21%"),
    "serial dates": as_text(date=lambda day: str((day - datetime(2024, 1, 1)).days + 45292)),
    "french months": as_text(date=lambda day: {1: "5 janv. 2024", 3: "25 mars 2024", 12: "2 décembre 2024"}[day.month]),
}
for pattern in ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y", "%B %d, %Y", "%Y-%m-%d 00:00"]:
    FORMS[pattern] = as_text(";", date=pattern)


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(save, form):
    assert_same(save(FORMS[form]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(save, encoding):
    said = assert_same(save(as_text("\t"), encoding))
    assert ("--encoding" in said) == (encoding == "cp1252")


def test_one_legacy_letter_in_utf8(save):
    assert "not UTF-8" in assert_same(save(CLEAN.encode().replace("ë".encode(), b"\xeb")))


def test_other_code_pages(save):
    name = "Александра Иванова"
    assert read(save(f"athlete;HGB\n{name};14,5\n", "cp1251"))[0].loc[0].tolist() == [name, 14.5]
    path = save("athlete;HGB\nŁucja;14,5\n", "cp1250")
    assert read(path, encoding="cp1250")[0].loc[0, "athlete"] == "Łucja"
    for wrong in ["utf-8", "no such page", "hex"]:
        with pytest.raises(InputError, match="--encoding"):
            read(path, encoding=wrong)


@pytest.fixture
def workbook(tmp_path):
    def workbook(epoch=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        book.epoch = epoch or book.epoch
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "readings.xlsx")
        return tmp_path / "readings.xlsx"

    return workbook


def test_workbooks(workbook, save):
    table = [HEADER, *ROWS]
    assert_same(workbook(Blood=table))
    assert_same(workbook(Blood=table, epoch=CALENDAR_MAC_1904))
    assert_same(workbook(Blood=[["Spring camp"], [], *([None, *row] for row in table)]))
    assert_same(workbook(Blood=[line.split(";") for line in as_text(";", ",").splitlines()]))
    assert "only 'Blood'" in assert_same(workbook(Notes=[["Read me"], ["Year", 2024]], Blood=table))
    assert_same(save(workbook(Blood=table).read_bytes()))  # under the name .csv


def test_workbook_numbers_stay_what_they_are(workbook):
    frame, said = read(workbook(Blood=[[], ["athlete", "RET"], [12, 1.234], [13, "0,9"], [14, "<0.1"]]))
    assert frame["athlete"].tolist() == ["12", "13", "14"]
    np.testing.assert_array_equal(frame["RET"], [1.234, 0.9, np.nan])
    assert "line 5 ('<0.1')" in said


def test_two_sheets_of_readings(workbook):
    path = workbook(Men=[["Hb"], [15.5]], Women=[HEADER, *ROWS])
    with pytest.raises(InputError, match="--sheet Men"):
        read(path)
    with pytest.raises(InputError, match="no sheet 'Juniors'.*'Men', 'Women'"):
        read(path, sheet="Juniors")
    for sheet in ["women", 2, "2"]:
        assert_same(path, sheet=sheet)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"HGB,RET\n", "no readings"),
        (b"14.5,1.1\n15.0,0.9\n", "no header"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text nor a workbook"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0 cut short", "damaged"),
        (b"jump power\n41 3900x\n", "must separate them"),
        (b"HGB,RET\n14.5,1.1\n14,5,1,1\n", "Line 3 has 4 cells"),
        (b'athlete,HGB\n"A,14.5\nB,15.0\n', "Line 2 has a quotation mark"),
    ],
)
def test_files_that_are_no_table(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read(save(content))


def test_missing_file_and_folder(tmp_path):
    for path in [tmp_path / "absent.csv", tmp_path]:
        with pytest.raises(InputError, match="Cannot read"):
            read(path)


def test_short_row_is_reported(save):
    frame, said = read(save("athlete,HGB,HCT\nA,14.5,44\nB,14\n"))
    assert len(frame) == 2 and "line 3" in said


def test_limits_on_text(save):
    with pytest.raises(InputError, match="1,000,000 rows"):
        read(save("HGB\n" + "15\n" * (columns.MAX_ROWS + 1)))
    with pytest.raises(InputError, match="1,000 columns"):
        read(save("x," * 1500 + "\n" + "1," * 1500))
    path = save("")
    with path.open("wb") as file:
        file.truncate(tables.MAX_BYTES + 1)
    with pytest.raises(InputError, match="200 MB"):
        read(path)


def test_limits_on_workbooks(workbook, monkeypatch):
    path = workbook(Blood=[HEADER, *ROWS])
    book = openpyxl.load_workbook(path)
    book.active["AZ900000"].number_format = "0.0"  # an empty cell with a format costs nothing
    book.save(path)
    assert_same(path)
    book.active["AZ900000"] = "stray"
    book.save(path)
    with pytest.raises(InputError, match="20,000,000 cells"):
        read(path)
    with zipfile.ZipFile(path) as archive:
        monkeypatch.setattr(tables, "MAX_UNPACKED_BYTES", sum(part.file_size for part in archive.infolist()) - 1)
    with pytest.raises(InputError, match="unpacks"):
        read(path)
