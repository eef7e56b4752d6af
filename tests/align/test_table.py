"""Tables of shifts, as spreadsheets save them."""

import pytest

from napari_resample.align import Alignment

HEADER = "frame,shift_y,shift_x,score,flagged\n"
TABLE = HEADER + "0,0.0,0.0,0.9,0\n1,1.25,-2.0,0.125,1\n"
GERMAN = TABLE.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8-sig"),
        (TABLE.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (TABLE, "utf-16-be"),
        (TABLE.replace("\n", "\r"), "ascii"),
        ("sep=;\n" + GERMAN, "ascii"),
        ("Drift für Probe 3, µm;;;;\n\n" + GERMAN + ";;;;\n", "cp1252"),
        (TABLE.replace("\n", ",,\n\n").replace("-", "\N{MINUS SIGN}"), "utf-8"),
        (
            'Flagged, Shift X, Shift Y, Frame, Score, Note\nTRUE,-2,"1,25",1,.125,dim\n'
            "FALSE,0,0,0,9E-01\n",
            "ascii",
        ),
    ],
)
def test_a_saved_table_opens(tmp_path, text, encoding):
    (tmp_path / "drift.csv").write_bytes(text.encode(encoding))
    alignment = Alignment.load(tmp_path / "drift.csv")
    assert alignment.shifts.tolist() == [[0, 0], [1.25, -2]]
    assert alignment.scores.tolist() == [0.9, 0.125]
    assert alignment.flagged.tolist() == [False, True]


@pytest.mark.parametrize("text", [TABLE, GERMAN])
def test_three_decimals_are_no_thousands(tmp_path, text):
    (tmp_path / "drift.csv").write_text(text.replace("25", "250", 1), encoding="utf-8")
    assert Alignment.load(tmp_path / "drift.csv").shifts[1].tolist() == [1.25, -2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace(".", ","), "line 2 has more cells.*decimal commas"),
        (TABLE.replace("1.25", "#DIV/0!"), "line 3, column shift_y: '#DIV/0!'"),
        (TABLE.replace("-2.0", ""), "line 3, column shift_x: it is empty"),
        (TABLE.replace("5,1\n", "5,maybe\n"), "neither 0 nor 1"),
        (TABLE.replace("score", "shift_x"), "more than one column"),
        (TABLE.replace("score", "shift z (µm)"), "column shift_z_.* is none of"),
        (TABLE.replace("\n1,", "\n0,"), "line 3 has 0 where 1 is due"),
        (TABLE.replace("1.25", '"1,250"'), "line 3, column shift_y: '1,250' may be"),
        (GERMAN.replace("-2,0", "-2.000"), "'-2.000' may be .* thousands"),
        ('X-Drift (pixels),Y-Drift (pixels)\n0,0\n"1,234",2\n', "'1,234' may be"),
        (TABLE.replace("flagged", "dropped"), "not by a column dropped"),
        (HEADER, "no rows"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "drift.csv").write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        Alignment.load(tmp_path / "drift.csv")
