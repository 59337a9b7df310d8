"""Tables of specimens, as people save them."""

import numpy as np
import pandas as pd
import pytest

from jaxcil import Observation
from jaxcil._files.listing import listing_of
from jaxcil._files.measurement import MOST_PATTERNS
from jaxcil._workflows.columns import Columns

ROWS = [
    ["file", "genotype", "pixel_size", "dose", "well"],
    ["a.png", "wild type", "0.01", "0.5", "007"],
    ["sub/é.png", "NA", "0.02", "1.5", "2E3"],
    ["c.png", "wild type", "", "n/a", "010"],
]


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "sub").mkdir()
    for name in ("a.png", "sub/é.png"):
        (tmp_path / name).touch()


def text(delimiter=",", end="\n", rows=ROWS):
    return "".join(delimiter.join(row) + end for row in rows)


def read(path, by=("genotype", "dose"), given=None):
    listing = listing_of(path)
    return listing, Columns.of(listing, by, given or Observation())


def check(path, folder):
    listing, columns = read(path)
    assert listing.sources == [folder / name for name in ("a.png", "sub/é.png", "c.png")]
    assert listing.table["well"].tolist() == ["007", "2E3", "010"]
    assert [each.pixel_size for each in columns.observations] == [0.01, 0.02, None]
    assert list(columns.by["genotype"].cat.categories) == ["wild type", "NA"]
    np.testing.assert_equal(columns.by["dose"].values, [0.5, 1.5, np.nan])


@pytest.mark.parametrize(
    "content",
    [
        text().encode(),
        text(end="\r\n").encode("utf-8-sig"),
        text(end="\r").replace(" type", "\xa0type", 1).replace("n/a", "#DIV/0!").encode(),
        text("\t").encode("utf-16"),
        text(";").replace("0.", "0,").replace("1.", "1,").encode("cp1252"),
        text(", ").replace("file", "File name").replace("pixel_size", "Pixel size").encode(),
        f"My fish, in May\n\n{text(end=',,' + chr(10))},,,,\n".replace("/é", "\\é").encode(),
        text(rows=[[f'"{cell}"' for cell in row[::-1]] for row in ROWS]).encode(),
    ],
)
def test_a_csv_is_read_however_it_was_saved(content, tmp_path):
    (tmp_path / "fish.csv").write_bytes(content)
    check(tmp_path / "fish.csv", tmp_path)


def test_a_workbook_is_read_from_the_sheet_and_the_row_that_name_the_files(tmp_path):
    table = pd.DataFrame(ROWS[1:], columns=ROWS[0]).assign(pixel_size=[0.01, 0.02, None])
    with pd.ExcelWriter(tmp_path / "fish.xlsx") as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="about")
        table.to_excel(book, sheet_name="fish", startrow=2, startcol=1, index=False)
    check(tmp_path / "fish.xlsx", tmp_path)


def test_a_dataframe_keeps_the_order_of_its_categories_and_states_any_field(tmp_path):
    table = pd.DataFrame(
        {
            "file": [tmp_path / "a.png"] * 2,
            "kind": pd.Categorical([2, 1], [1, 2]),
            "region": [(0, 0, 50, 60), "1, 2, 30, 40"],
            "age": ["80:120", 400],
            "invert": [True, "no"],
            "gamma": [0.45, 1],
            "side": ["left", "right"],
        }
    )
    _, columns = read(table, "kind", Observation(side=2.0))
    first, second = columns.observations
    assert list(columns.by["kind"].cat.categories) == ["1", "2"]
    assert first == Observation(
        side=2, region=(0, 0, 50, 60), age=(80, 120), invert=True, gamma=0.45
    )
    assert second == Observation(side=2, region=(1, 2, 30, 40), age=400, invert=False, gamma=1)
    assert columns.shared() == Observation(age=(80, 400), gamma=(0.45, 1))
    assert "the column side is your own" in " ".join(columns.notes)
    assert read(table, "gamma")[1].observations[0].gamma is None


def test_a_folder_lists_its_pictures_or_those_of_its_folders(tmp_path):
    (tmp_path / "notes.txt").write_text("1 2\n3 4")
    assert listing_of(tmp_path).table["file"].tolist() == ["a.png"]
    assert "notes.txt" in listing_of(tmp_path).notes[0]
    (tmp_path / "other").mkdir()
    (tmp_path / "a.png").rename(tmp_path / "other" / "a.png")
    assert listing_of(tmp_path).table["folder"].tolist() == ["other", "sub"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text().replace("file", "picture"), "no column named file"),
        (text().replace(".png", ""), "none of its files exists"),
        (text().replace("well", "dose"), "two of its columns are named dose"),
        (text().replace("genotype", "strain"), "`by` names 'genotype'.*strain"),
        (text().replace("NA", "wild type"), "genotype has only one value"),
        (text().replace("0.02", "20 µm"), "'20 µm' cannot be one"),
        (text().replace("0.02", "-2"), "sub/é.png: pixel_size must be a positive"),
        (text().replace("1.5", '"1,500"'), "1,500 may have a decimal comma or"),
        (text().replace("1.5", "1,5"), "more cells than the header"),
        (text().replace("n/a", "2.5") + "d.png,NA,1,5 mg,1", "holds numbers, but also '5 mg'"),
        ("file\n" + "a.png\n" * (MOST_PATTERNS + 1), "over 20,000 specimens"),
    ],
    ids=range(11),
)
def test_a_table_that_is_wrong_or_ambiguous_is_refused_with_the_cause(content, message, tmp_path):
    (tmp_path / "fish.csv").write_text(content, "utf-8")
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "fish.csv")
