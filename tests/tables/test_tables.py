import struct

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sgtransform as sg
from sgtransform.tables import cells, delimited, writing
from sgtransform.tables.columns import RunTable

CLEAN = "x,größe,f\n0,0.5,1234.5\n1,0.001,-2\n-1,2.25,7e-05\n"
NUMBERS = np.array([[0, 0.5, 1234.5], [1, 0.001, -2], [-1, 2.25, 7e-5]])
BODY = CLEAN.partition("\n")[2]


def read(path, outputs=None, values=None):
    runs = RunTable(path, ["x", "größe"], outputs, values)
    return np.vstack([np.hstack([block.points, block.values]) for block in runs])


SAVED = {
    "clean": CLEAN,
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "    "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "grouped": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "grouped in quotes": CLEAN.replace("1234.5", '"1,234.5"'),
    "grouped between tabs": CLEAN.replace(",", "\t").replace("1234", "1 234"),
    "Fortran": CLEAN.replace("0.001", "1.0D-03").replace("7e-05", "0.7-004"),
    "minus sign": CLEAN.replace("-2", "\u22122"),
    "accounting": CLEAN.replace("-2", "(2)").replace("-1", "1-"),
    "letter case": CLEAN.upper().replace("SS", "ß"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "comments": "# x is a length\n" + CLEAN.replace("\n1,", "\n# 9,9,9\n1,"),
    "commented header": "# " + CLEAN.replace(",", " "),
    "title": "Run 3, of 4 in all\nsep=,\n" + CLEAN,
    "units in the names": CLEAN.replace("x,größe", "x [m],größe (m)"),
    "units": "x,größe,f\nm,m,kg\n" + BODY,
    "text columns": 'Run,f,note,größe,x\n7,1234.5,"a, b",0.5,0\n'
    '3,-2,"c\nd",0.001,1\n5,7e-5,,2.25,-1\n',
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "joined": CLEAN.replace("\n1,", "\nx,größe,f\n1,"),
    "no header": BODY,
    "Dakota": "%eval_id interface x größe f\n"
    "1 NO_ID 0 0.5 1234.5\n2 NO_ID 1 0.001 -2\n3 NO_ID -1 2.25 7e-05\n",
    "Dakota, no header": "1 NO_ID 0 0.5 1234.5\n2 NO_ID 1 0.001 -2\n3 NO_ID -1 2.25 7e-05\n",
    "Dakota, ids alone": "1 0 0.5 1234.5\n2 1 0.001 -2\n3 -1 2.25 7e-05\n",
    "tasgrid": "3 3\n" + BODY.replace(",", " "),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_text_as_people_save_it(tmp_path, form, encoding):
    text = SAVED[form].replace("\u2212", "\u2013") if encoding == "cp1252" else SAVED[form]
    (tmp_path / "runs").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(read(tmp_path / "runs"), NUMBERS)


def test_a_spreadsheet_with_a_cover_sheet_and_a_title(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([2026, 12, 20])
    sheet = book.create_sheet()
    for row in [
        ["Results"],
        [],
        [None, "F", "X", "Größe"],
        *([None, str(f), x, y] for x, y, f in NUMBERS),
    ]:
        sheet.append(row)
    book.save(tmp_path / "runs.xlsx")
    np.testing.assert_array_equal(read(tmp_path / "runs.xlsx"), NUMBERS)


def test_tasgrid_points_and_values_as_two_files(tmp_path):
    (tmp_path / "binary").write_bytes(b"TSG" + struct.pack("<2i6d", 3, 2, *NUMBERS[:, :2].ravel()))
    (tmp_path / "text").write_text("3 2\n0 0.5\n1 0.001\n-1 2.25\n")
    (tmp_path / "values").write_text("3 1\n1234.5\n-2\n7e-5\n")
    for points in ("binary", "text"):
        np.testing.assert_array_equal(read(tmp_path / points, values=tmp_path / "values"), NUMBERS)
    (tmp_path / "values").write_text("1234.5\n7e-5\n")
    with pytest.raises(ValueError, match=r"3 rows, .* has 2"):
        read(tmp_path / "text", values=tmp_path / "values")


@pytest.mark.parametrize(
    "form", ["csv", "tsv", "npy", "parquet", "dakota", "tasgrid", "tasgrid-text"]
)
def test_what_is_written_keeps_every_digit(tmp_path, form):
    numbers = np.random.default_rng(0).normal(size=(2500, 3)) * 10.0 ** np.array([-200, 0, 200])
    content = writing.Content(["x", "größe", "f, total"], len(numbers), np.array_split(numbers, 3))
    writing.write(str(tmp_path / "table"), form, content, overwrite=False)
    np.testing.assert_array_equal(read(tmp_path / "table"), numbers)


@given(
    st.floats(allow_nan=False, allow_infinity=False),
    st.sampled_from(["{}", "{:.17E}", "{:,}"]),
    st.booleans(),
)
def test_any_number_in_either_convention(number, form, european):
    swap = str.maketrans(".,", ",.") if european else {}
    reader = cells.Reader(["0.5".translate(swap)], comma_delimited=False)
    assert reader.number(form.format(number).translate(swap)) == number


@pytest.mark.parametrize("word", ["", "NaN", "FAILED", "#DIV/0!", "********", "-1.#IND", "crashed"])
def test_a_failed_run_is_nan(tmp_path, word):
    (tmp_path / "runs").write_text(CLEAN.replace("1234.5", word))
    assert np.isnan(read(tmp_path / "runs")[:, 2]).tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "x;größe;f\n0;1;1,234\n",
            "line 2: '1,234' may have a decimal mark or a thousands separator",
        ),
        (CLEAN.replace("größe", "groesse"), "no column for the input 'größe'.*'groesse'"),
        (CLEAN.replace(",f", ",X"), "2 columns named 'x'"),
        (CLEAN.replace("-2", "-2,5"), "Line 3 has 4 cells"),
        (CLEAN + '1,2,"open\n', "Line 5 opens a quote"),
        ("x,größe\n0,1\n", "no column of results"),
        ("4 3\n" + BODY.replace(",", " "), "announces 4 rows"),
        ("", "no row with 2 or more numbers"),
        ("PAR1 and nothing else", "cannot be read"),
        ("TSG\3\0\0\0\3\0\0\0", "cut short"),
        ("1," * delimited.LONGEST_LINE, "the limit"),
    ],
    ids=range(11),
)
def test_what_cannot_be_read_is_explained(tmp_path, content, message):
    (tmp_path / "runs").write_text(content)
    with pytest.raises(sg.SGTransformError, match=f"runs: .*{message}"):
        read(tmp_path / "runs")


def test_other_names_are_taken_in_order_with_a_warning(tmp_path):
    (tmp_path / "runs").write_text("a,b,f\n" + BODY)
    with pytest.warns(sg.SGTransformWarning, match="'a' as 'x', 'b' as 'größe'"):
        np.testing.assert_array_equal(read(tmp_path / "runs"), NUMBERS)


def test_a_file_that_is_cut_off_warns(tmp_path):
    (tmp_path / "runs").write_text("x,größe,f\n0,0,1.23456789\n0,1,2.34567891\n1,0,3.4")
    with pytest.warns(sg.SGTransformWarning, match="middle of a line, with 3.4"):
        read(tmp_path / "runs")


def test_values_with_their_own_coordinates_are_not_matched_by_row(tmp_path):
    (tmp_path / "runs").write_text(CLEAN)
    with pytest.raises(ValueError, match="without --values"):
        read(tmp_path / "runs", values=tmp_path / "runs")
