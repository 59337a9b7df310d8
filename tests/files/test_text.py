import numpy as np
import pandas as pd
import pytest
from small import LINE
from writers import lines, read, smooth

from jaxcil import read_patterns

FIELD, OTHER = smooth(2, 24, 32)
LARGE = np.round(1000 + 8000 * FIELD, 1)
Y, X = np.arange(24) / 8, np.arange(32) / 8
POINTS = [(x, y, FIELD[i, j]) for i, y in enumerate(Y) for j, x in enumerate(X)]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return tmp_path / "a.csv"

    return save


def spelt(field, form, delimiter, marks=",."):
    swap = str.maketrans(",.", marks)
    return lines([[form.format(v).translate(swap) for v in row] for row in field], delimiter)


LAYOUTS = {
    "long": lines([("x", "y", "value"), *POINTS]),
    "long, shuffled": lines([("u", "Y (mm)", "X (mm)"), *(p[::-1] for p in sorted(POINTS)[::-1])]),
    "long, with an index": lines([("", "x", "y", "z"), *((i, *p) for i, p in enumerate(POINTS))]),
    "long, under a comment": "# x y u\n" + lines(POINTS, " "),
    "long, with units": lines([("x", "y", "u"), ("mm", "mm", "mM"), *POINTS]),
    "full width": lines(FIELD).replace("0", "\N{FULLWIDTH DIGIT ZERO}"),
    "coordinates": lines([("", *X), *((y, *row) for y, row in zip(Y, FIELD))]),
    "named corner": lines([("y\\x", *X), *((y, *row) for y, row in zip(Y, FIELD))], "\t"),
    "no corner": lines([X, *((y, *row) for y, row in zip(Y, FIELD))], " "),
    "coordinates on top": lines([X + 5, *FIELD]),
    "footer": lines(FIELD) + "\nExported from the plate reader\n",
    "padded titles": lines([[2024] + [""] * 31, ["Exposure", 20] + [""] * 30, *FIELD, [""] * 32]),
    "inches": 'A 5" dish, "as poured\n' + lines(FIELD),
    "fortran": spelt(FIELD, "{:.14E}", "  ").replace("E", "D"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_the_field_and_has_nothing_to_say(name, saved):
    patterns, said = read(saved(LAYOUTS[name]))
    assert patterns == pytest.approx(FIELD[None, None]) and not said


@pytest.mark.parametrize(
    ("form", "delimiter", "marks", "encoding"),
    [
        ('"{:,.1f}"', ",", ",.", "utf-8"),
        ("{:,.3f}", "\t", ",.", "utf-8"),
        ("{:,.1f}", " ", ",.", "utf-8"),
        ("{:,.3f}", ";", ".,", "utf-8"),
        ("{:,.1f}", ";", "\N{NO-BREAK SPACE},", "cp1252"),
        ("{:,.1f}", " ", "\N{NARROW NO-BREAK SPACE},", "utf-8"),
        ("{:,.1f}", ",", " .", "utf-8"),
        ("{:,.1f}", ";", "'.", "utf-8"),
    ],
)
def test_thousands(form, delimiter, marks, encoding, saved):
    patterns, said = read(saved(spelt(LARGE, form, delimiter, marks), encoding))
    assert patterns[0, 0] == pytest.approx(LARGE) and not said


def test_the_spelling_is_found_beyond_a_wide_margin(saved):
    field = np.pad(LARGE, ((0, 0), (1200, 0)))
    text = spelt(field, "{:,.1f}", ";").replace(";0.0", ";0").replace("0.0;0", "0;0")
    assert read_patterns(saved(text))[0, 0] == pytest.approx(field)


def test_a_mark_that_may_be_either_is_judged_by_the_rest_and_said(saved):
    counts = np.round(500 + 2000 * FIELD)
    for marks in (",.", ".,"):
        patterns, said = read(saved(spelt(counts, "{:,.0f}", ";", marks)))
        assert patterns[0, 0] == pytest.approx(counts) and "whole number" in said
    listed = [(round(8 * x), round(8 * y), f"{1 + u:.3f}") for x, y, u in POINTS]
    patterns, said = read(saved(lines([("x", "y", "u"), *listed])))
    assert patterns[0, 0] == pytest.approx(1 + FIELD, abs=1e-3) and not said
    patterns, said = read(saved(spelt(counts / 1000 + 1, "{:.3f}", ";", ".,")))
    assert patterns[0, 0] == pytest.approx(counts / 1000 + 1) and "a guess" in said


@pytest.mark.parametrize("gap", ["", "NaN", "n/a", "#DIV/0!", "#N/A", "-", "********"])
@pytest.mark.parametrize("place", [(0, 0), (7, 0), (7, 5), (23, 31)])
def test_a_gap_is_masked_and_counted(gap, place, saved):
    cells, expected = FIELD.astype(object), FIELD.copy()
    cells[place], expected[place] = gap, np.nan
    patterns, said = read(saved(lines(cells)))
    assert patterns[0, 0] == pytest.approx(expected, nan_ok=True) and "1 value missing" in said


def test_an_empty_row_stays_where_it_is(saved):
    cells = FIELD.astype(object)
    cells[7] = ""
    patterns, said = read(saved(lines(cells)))
    assert patterns.shape == (1, 1, 24, 32) and np.isnan(patterns[0, 0, 7]).all()
    assert "32 values missing, as on line 8" in said
    assert "line 8 holds no values" in read(saved(lines(FIELD[:7]) + "\n" + lines(FIELD[8:])))[1]


def test_a_profile_is_one_line_with_its_components(saved):
    rows = list(zip(X, FIELD[0], OTHER[0]))
    expected = np.array([[FIELD[0], OTHER[0]]])
    for header in ("x,u,w\n", "", "position (mm),red,green\n"):
        patterns, said = read(saved(header + lines(rows)))
        assert patterns == pytest.approx(expected) and ("as components" in said) == bool(header)
    assert read(saved("x,w,v\n" + lines(rows)), model=LINE)[0] == pytest.approx(expected[:, ::-1])
    assert read_patterns(saved("x,u,w\n" + lines(rows)), variable="w") == pytest.approx(
        expected[:, 1:]
    )
    columns = smooth(48, 2)
    assert read_patterns(saved("v,w\n" + lines(columns)), model=LINE) == pytest.approx(
        columns.T[None]
    )


@pytest.mark.parametrize("names", ["mean,sd", "u,u_err", "u_50,u_100", "before,after", "t1,t2"])
def test_two_views_of_one_quantity_are_not_two_components(names, saved):
    path = saved(f"x,y,{names}\n" + lines((*point, 0.1 * point[2] ** 2) for point in POINTS))
    with pytest.raises(ValueError, match=f"{names.replace(',', ', ')} may show one.*--variable"):
        read_patterns(path)
    assert read_patterns(path, variable=names.split(",")[0]) == pytest.approx(FIELD[None, None])
    assert read_patterns(path, variable=names).shape == (1, 2, 24, 32)
    with pytest.raises(ValueError, match="may show one"):
        read_patterns(saved(f"{names}\n" + lines(smooth(48, 2))), model=LINE)


@pytest.mark.parametrize("gap", [",", "     "])
def test_comsols_exports_give_each_quantity_at_its_last_time(gap, saved):
    head = "% Model:  gel.mph\n% Version:  COMSOL 6.1\n% Dimension:  2\n% Nodes:  768\n"
    fields = {
        f"{name} (mol/m^3) @ t={t}": t * field
        for t in (10, 1, 2, 3, 4, 5, 6)
        for name, field in (("c", FIELD), ("d", OTHER))
    }
    rows = np.c_[np.array(POINTS)[:, :2], *(field.ravel() for field in fields.values())]
    listed = "% " + lines([("X", "Y", *fields), *rows], gap)
    blocks = "".join(f"% Data\n% {name}\n{lines(x, gap)}" for name, x in fields.items())
    for body in (listed, f"% Grid\n{lines([X, Y], gap)}{blocks}"):
        patterns, said = read(saved(head + body))
        assert patterns[0] == pytest.approx(10 * np.stack([FIELD, OTHER])) and "t=10" in said
        assert read(saved(head + body), variable="d")[0][0] == pytest.approx(10 * OTHER[None])
        early = read_patterns(saved(head + body), variable="c (mol/m^3) @ t=2")
        assert early[0] == pytest.approx(2 * FIELD[None])


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (1, 2, 0)])
def test_paraviews_export_of_any_plane(order, saved):
    header = '"Time","v","vtkValidPointMask",' + ",".join(f'"Points:{i}"' for i in order)
    rows = [(5, u * (u < 0.9), int(u < 0.9), x, y, 0.5) for x, y, u in POINTS]
    patterns, _ = read(saved(f"{header}\n{lines(rows)}"))
    np.testing.assert_allclose(patterns, np.where(FIELD < 0.9, FIELD, np.nan)[None, None])


def test_a_workbooks_sheets_are_chosen_as_arrays_are(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        for name, field in ("w", OTHER), ("v", FIELD):
            pd.DataFrame(field).to_excel(book, sheet_name=name, header=False, index=False)
    with pytest.raises(ValueError, match="several arrays: w .*, v "):
        read_patterns(path)
    assert read_patterns(path, variable="v,w")[0] == pytest.approx(np.stack([FIELD, OTHER]))
    holed = pd.DataFrame(FIELD, [f"row {i}" for i in range(24)]).mask(FIELD > 0.9)
    holed.to_excel(path, startcol=2)
    np.testing.assert_allclose(read(path)[0][0, 0], holed)


def test_times_blocks_and_summaries_are_said(saved):
    frames = [(t, x, y, t * value) for t in (2, 1) for x, y, value in POINTS]
    patterns, said = read(saved(lines([("t", "x", "y", "u"), *frames])))
    assert patterns[0, 0] == pytest.approx(2 * FIELD) and "last of its 2 frames" in said
    patterns, said = read(saved(lines(POINTS)))
    assert patterns[0, 0] == pytest.approx(FIELD) and "taken as x and y" in said
    checked = [("x", "y", "u", "state", "v"), *((*point, "checked", "") for point in POINTS)]
    patterns, said = read(saved(lines(checked)))
    assert patterns[0, 0] == pytest.approx(FIELD) and "'state'" in said and "'v'" in said
    stack = smooth(3, 24, 32)
    patterns, said = read(saved("".join(f"Run {i}\n{lines(f)}" for i, f in enumerate(stack))))
    assert patterns == pytest.approx(stack[:, None]) and "3 blocks" in said
    patterns, said = read(saved(lines([*FIELD, ("Mean", *FIELD.mean(axis=0))])))
    assert patterns[0, 0] == pytest.approx(FIELD) and "line 25, which starts with 'Mean'" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            lines(FIELD[:3]) + lines([["1", "high", *FIELD[3, 2:]]]) + lines(FIELD),
            "line 4 has 'high'",
        ),
        ("about " + lines(FIELD), "line 1 has 'about 0"),
        (lines(FIELD) + "0.5,0.25\n", "line 25 has 2 values where most have 32"),
        (lines([("x", "y", "u"), *POINTS, POINTS[5]]), "line 770 repeats a point"),
        (lines([("x", "y", "u"), *((x**3, y, u) for x, y, u in POINTS)]), "not evenly spaced"),
        (lines([("x", "y", "u"), *np.random.default_rng(0).random((99, 3)).round(1)]), "repeats"),
        ("Gel 3, as photographed\nnothing more\n", "no (row|grid) of numbers"),
    ],
)
def test_what_cannot_be_settled_names_its_line_and_cause(text, message, saved):
    with pytest.raises(ValueError, match=f"a.csv: .*{message}"):
        read_patterns(saved(text))


def test_a_message_quotes_a_cell_as_it_was_written(saved):
    text = "1,576.857;" + spelt(FIELD, "{:.2f}", ";", ".,").partition(";")[2]
    with pytest.raises(ValueError, match=r"line 1 has '1,576\.857'"):
        read_patterns(saved(text))
