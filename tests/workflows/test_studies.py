"""Studies and maps, on the darkroom's photographs of the reference solver's patterns."""

import csv
import dataclasses

import arviz
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from gels import field, flank, picture
from PIL import Image
from small import LINE, ON_GRID, QUICK

import jaxcil
from jaxcil import Observation

MODEL = jaxcil.models.GiererMeinhardt()
PIXEL, WILD, MUTANT = 1 / 160, "wild type", "=1+$x^$"
USUAL = {"method": jaxcil.methods.Emulated(chains=2, steps=300), "progress": False}


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """Five of each group, at two zooms, and then all that can go wrong."""
    folder, rows = tmp_path_factory.mktemp("fish"), []
    for seed in range(10):
        group, mu_v = (WILD, 0.45) if seed < 5 else (MUTANT, 0.63)
        pixels = 160 + 60 * (seed % 2)
        picture(field(mu_v, seed), seed).resize((pixels, pixels)).save(folder / f"{seed}.tif")
        rows.append((f"{seed}.tif", group, 1 / pixels))
    Image.open(folder / "0.tif").save(folder / "copy.jpg")
    Image.new("L", (90, 90), 70).save(folder / "even.png")
    noise = np.random.default_rng(0).integers(90, 110, (120, 120), np.uint8)
    Image.fromarray(noise).save(folder / "empty.png")
    (folder / "broken.jpg").write_bytes((folder / "copy.jpg").read_bytes()[:300])
    picture(field(0.45, 20)).save(folder / "giant.png")
    rows += [(name, WILD, PIXEL) for name in ("copy.jpg", "broken.jpg", "lost.png")]
    rows += [
        ("even.png", "null", PIXEL),
        ("empty.png", "null", PIXEL),
        ("giant.png", WILD, 5 * PIXEL),
    ]
    path = folder / "specimens.csv"
    pd.DataFrame(rows, columns=["file", "genotype", "pixel_size"]).to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def found(table):
    return jaxcil.study(MODEL, table, by="genotype", **USUAL)


def test_every_file_gets_a_row_and_no_bad_one_stops_the_screen(found):
    rows = found.specimens.set_index("file")
    assert rows["status"].iloc[11:].tolist() == [*["unreadable"] * 2, *["blank"] * 2, "rejected"]
    assert sorted(rows["status"][["0.tif", "copy.jpg"]] == "repeat") == [False, True]
    assert "damaged" in rows["reason"]["broken.jpg"] and "no pattern" in rows["reason"]["empty.png"]
    assert "size of the pattern" in rows["reason"]["giant.png"] and np.isnan(
        rows["mu_v"]["even.png"]
    )
    truths, fitted = np.repeat([0.45, 0.63], 5), rows.iloc[:10]
    assert np.sum((fitted["mu_v_low"] < truths) & (truths < fitted["mu_v_high"])) >= 9
    assert "No specimen could be fitted where genotype is null" in found.summary()


def test_a_row_is_the_fit_of_its_file_alone(found, table):
    alone = jaxcil.infer(MODEL, table.parent / "1.tif", observation=Observation(side=1), **USUAL)
    row = found.specimens.iloc[1]
    assert (row["mu_v_low"], row["mu_v_high"]) == pytest.approx(alone.interval()["mu_v"], rel=0.02)
    assert row["p_value"] == pytest.approx(alone.p_value, abs=0.05)


def test_the_change_is_found_against_the_first_category(found):
    effect, other = found.effects.to_dict("records")
    assert (effect["term"], effect["parameter"]) == (f"genotype[{MUTANT}]", "mu_v")
    assert 1.1 < effect["low"] < 1.4 < effect["high"] and effect["p_increase"] > 0.99
    assert other["low"] < 1 < other["high"]
    assert found.population["low"][0] < 0.45 < found.population["high"][0]
    assert "against wild type: mu_v is higher" in " ".join(found.summary().split())


def test_a_saved_study_opens_whole_and_in_arviz(found, tmp_path):
    found.save(path := tmp_path / "study.nc")
    loaded = jaxcil.load(path)
    for name in ("specimens", "effects", "population"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(found, name))
    xr.testing.assert_equal(loaded.samples, found.samples)
    assert repr(loaded) == repr(found) and (loaded.prior, loaded.settings) == (
        found.prior,
        found.settings,
    )
    medians = arviz.from_netcdf(path).posterior["log_ratio"].median(["chain", "draw"])
    np.testing.assert_allclose(np.exp(medians).values.ravel(), found.effects["ratio"], rtol=1e-5)
    sheet = loaded.contact_sheet().axes[0]
    names = [label.get_text().split("\n")[0] for label in sheet.texts]
    assert names[:12] == found.specimens.sort_values("mu_v", kind="stable")["file"].tolist()[:12]
    assert len(sheet.patches) == np.sum(
        (found.specimens["status"] != "ok") | found.specimens["outlier"]
    )
    found.save(path := tmp_path / "newer.nc")
    with h5py.File(path, "r+") as file:
        file.attrs["jaxcil_format_version"] = 2
    with pytest.raises(ValueError, match="Upgrade jaxcil"):
        jaxcil.load(path)


def test_a_screen_of_arrays_marks_its_outlier_with_no_solve(no_simulations):
    truths = [(0.45, seed) for seed in range(5)] + [(0.9, 30)]
    stack = np.stack([picture(field(*truth), truth[1]) for truth in truths])
    stack = np.concatenate([stack, 0 * stack[:1]])
    screen = jaxcil.study(MODEL, stack, observation=Observation(side=1), **USUAL)
    assert screen.specimens["outlier"].tolist() == [False] * 5 + [True, False]
    assert screen.effects.empty and "6: an outlier" in screen.summary()
    *_, outlier, blank = (label.get_text() for label in screen.plot().axes[0].texts)
    assert "outlier" in outlier and blank == "7\nblank"


def test_a_screen_in_which_nothing_can_be_fitted_is_still_a_study(table, tmp_path):
    screen = jaxcil.study(MODEL, [table.parent / "even.png", table.parent / "broken.jpg"], **USUAL)
    screen.save(tmp_path / "study.nc")
    assert "1 blank, 1 unreadable" in jaxcil.load(tmp_path / "study.nc").summary()
    assert len(screen.plot().axes[0].patches) == 2


def test_plain_infer_says_when_its_pictures_differ_and_then_gives_their_mean():
    def fitted(truths):
        pictures = [np.array(picture(field(*truth), truth[1])) for truth in truths]
        return jaxcil.infer(MODEL, pictures, observation=Observation(side=1), **USUAL)

    one, alike = fitted([(0.45, 0)]), fitted([(0.45, seed) for seed in range(4)])
    unlike = fitted([(0.45, 0), (0.3, 31), (0.9, 30), (0.63, 5)])
    assert "differ by more than chance" in unlike.summary() and not alike.warnings
    widths = [np.log(each.samples["mu_v"]).std() for each in (one, alike, unlike)]
    assert widths[1] < 1.3 * widths[0] and widths[2] > np.log([0.45, 0.3, 0.9, 0.63]).std() / 2
    assert unlike.interval()["mu_v"][0] < 0.526 < unlike.interval()["mu_v"][1]
    exposures = [np.array(picture(field(0.45, 0), seed)) for seed in range(6)]
    assert len(jaxcil.infer(MODEL, exposures, **USUAL).data) == 1


def test_a_uniform_specimen_has_a_flat_map_and_a_small_one_has_none():
    found = jaxcil.parameter_map(MODEL, flank(1.0), observation=Observation(side=4), **USUAL)
    assert found.trend_p_value > 0.05 and "no sign of a trend" in found.summary
    assert found.mu_v.max() / found.mu_v.min() < 1.05
    with pytest.raises(ValueError, match="too small or too coarse for a map"):
        jaxcil.parameter_map(MODEL, flank(1.0)[:160, :160], **USUAL)
    with pytest.raises(ValueError, match="A map needs an atlas"):
        jaxcil.parameter_map(LINE, np.sin(np.arange(48.0)))


def test_the_commands_write_text_as_text_and_replace_nothing(table, command, tmp_path):
    Image.fromarray(flank(1.8)).save("flank.png")
    study, before = f"study gierer-meinhardt {table} --by genotype", table.read_bytes()
    commands = f"{study} --out {table.parent}", "map gierer-meinhardt flank.png --side 4 --out m"
    commands += (f"{study} --out jaxcil-study --quiet",) * 2
    out = "".join(text for words in commands for text in command(*words.split())[1:])
    assert "specimens.csv already exists" in out and table.read_bytes() == before
    assert out.count("to jaxcil-study/") == 2
    with (tmp_path / "jaxcil-study" / "specimens.csv").open() as file:
        assert [row["genotype"] for row in csv.DictReader(file)][4:6] == [WILD, f"'{MUTANT}"]
    assert pd.read_csv(tmp_path / "jaxcil-study" / "effects.csv")["low"][0] > 1.1
    for name in ("jaxcil-study/effects.png", "jaxcil-study/specimens.png", "m/map.png"):
        assert np.array(Image.open(tmp_path / name)).std() > 10
    saved = jaxcil.load(tmp_path / "m" / "map.nc")
    assert saved.summary in out and xr.corr(saved.mu_v, saved.x) > 0.9
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "m/map.csv")["mu_v"], saved.mu_v.values.ravel()
    )


def test_lines_which_no_atlas_serves_are_each_fitted_by_rounds():
    lines = [jaxcil.simulate(LINE.replace(B=B), key=i).patterns for i, B in enumerate([7.0, 8.0])]
    method = dataclasses.replace(QUICK, simulations=600)
    options = {"prior": {"B": (6.7, 9)}, "observation": ON_GRID, "progress": False}
    found = jaxcil.study(LINE, [*lines, 0 * lines[0]], method=method, **options).specimens
    assert (
        found["B"][:2].tolist() == pytest.approx([7, 8], rel=0.03) and found["status"][2] == "blank"
    )
