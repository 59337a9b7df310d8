import dataclasses
import errno
import json
import os

import arviz
import gels
import h5py
import numpy as np
import pytest
from runs import FIXTURES, contents
from small import LINE, SQUARE

import jaxcil
from jaxcil._problem.description import plain


def test_a_saved_fit_comes_back_whole_and_opens_in_arviz(finished, tmp_path):
    fit, _ = finished
    fit.save(tmp_path / "fit.nc")
    assert plain(jaxcil.load(tmp_path / "fit.nc")) == plain(fit)
    table = arviz.summary(arviz.from_netcdf(tmp_path / "fit.nc"), round_to=6)
    opened = arviz.from_netcdf(tmp_path / "fit.nc")
    predicted, observed = opened.posterior_predictive.patterns, opened.observed_data.patterns
    assert predicted.dims == ("chain", "draw", *observed.dims)
    np.testing.assert_array_equal(predicted[0, :, 0], fit.predicted)
    assert opened.posterior.inference_library == "jaxcil"
    assert float(table["mean"]["A"]) == pytest.approx(fit.samples["A"].mean(), abs=1e-4)


FITS = [p for p in sorted(FIXTURES.glob("*/*.nc")) if p.stem not in ("atlas", "study", "map")]


@pytest.mark.parametrize("path", FITS, ids=lambda p: p.parent.name + p.stem)
def test_what_a_release_saved_opens_whole(path, tmp_path):
    found = jaxcil.load(path)
    fits = found.fits.values() if isinstance(found, jaxcil.Comparison) else [found]
    with h5py.File(path) as file:
        record = json.loads(file.attrs.get("jaxcil_comparison", '{"fits": []}'))
        groups = [file[f"fit_{i + 1}"] for i in range(len(record.pop("fits")))] or [file]
        assert all(getattr(found, field) == value for field, value in record.items())
        for fit, group in zip(fits, groups, strict=True):
            record = json.loads(group.attrs["jaxcil_fit"])
            assert all(plain(getattr(fit, field)) == value for field, value in record.items())
            assert fit.model.parameters.items() >= fit.map.items()
            for name, draws in {"posterior": fit.samples, "nuisance": fit.nuisance}.items():
                assert set(draws) == set(group[name]) - {"chain", "draw"}
                assert all(np.array_equal(group[name][k], draws[k]) for k in draws)
            np.testing.assert_array_equal(group["observed_data/patterns"], fit.data)
            predicted = group.get("predicted") or group["posterior_predictive"]
            np.testing.assert_array_equal(np.ravel(predicted["patterns"]), fit.predicted.ravel())
            assert ("picture" in group) == (fit._overview is not None)
    assert "90% interval" in found.summary() and found.plot().axes
    found.save(tmp_path / "again.nc")
    assert plain(jaxcil.load(tmp_path / "again.nc")) == plain(found)


def test_a_released_atlas_still_gives_the_answer_that_it_gave():
    atlas, seen = jaxcil.load(FIXTURES / "0.3.0/atlas.nc"), jaxcil.Observation(side=1.0)
    fit = jaxcil.infer(atlas, gels.photograph(), observation=seen, progress=False)
    assert fit.interval()["mu_v"] == pytest.approx((0.534, 0.8), abs=0.015)


def test_a_released_study_and_map_open_whole():
    study, along = (jaxcil.load(FIXTURES / f"0.3.0/{name}.nc") for name in ("study", "map"))
    with h5py.File(FIXTURES / "0.3.0/study.nc") as file:
        record = json.loads(file.attrs["jaxcil_study"])
        assert study.effects.to_dict("list") == record["effects"]
        assert study.findings == record["findings"] and study.findings[0][:20] in study.summary()
        np.testing.assert_array_equal(file["posterior/log_ratio"], study.samples["log_ratio"])
        np.testing.assert_array_equal(file["pictures/thumbnails"], study._thumbnails)
    with h5py.File(FIXTURES / "0.3.0/map.nc") as file:
        assert len(along) == 7 and all(np.array_equal(file[k], along[k]) for k in along)


def test_twelve_parameters_fit_on_a_page():
    rng, fit = np.random.default_rng(0), jaxcil.load(FIXTURES / "0.1.0/fit.nc")
    samples = {f"k{i}": rng.uniform(1, 2, (2, 300)) for i in range(12)}
    prior = dict.fromkeys(samples, jaxcil.priors.Uniform(1, 2))
    figure = dataclasses.replace(fit, samples=samples, prior=prior).plot()
    figure.draw_without_rendering()
    widths = [axes.bbox.width / figure.dpi for axes in figure.axes if axes.get_xlabel() in samples]
    assert len(widths) == 12 and min(widths) > 1.3 and max(figure.get_size_inches()) < 16


def test_a_fit_opens_without_its_model_class(finished, tmp_path):
    fit, _ = finished
    settings = fit.settings | {"model": fit.settings["model"] | {"class": "Absent"}}
    dataclasses.replace(fit, settings=settings).save(tmp_path / "fit.nc")
    loaded = jaxcil.load(tmp_path / "fit.nc")
    assert loaded.model is None and loaded.map == fit.map
    assert loaded.plot().get_suptitle().startswith("Absent")


def test_damaged_and_newer_fits_are_explained(finished, tmp_path):
    finished[0].save(path := tmp_path / "fit.nc")
    with h5py.File(path, "r+") as file:
        file.attrs["jaxcil_format_version"] = 99
    with pytest.raises(ValueError, match="Upgrade jaxcil"):
        jaxcil.load(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ValueError, match="damaged"):
        jaxcil.load(path)


def test_a_full_disk_leaves_the_old_file(finished, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "fit.nc").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="Free some space"):
        finished[0].save(tmp_path / "fit.nc")
    assert contents(tmp_path) == {"fit.nc": b"old"}


def test_a_grid_with_edges_of_two_kinds_comes_back_from_a_file(finished, tmp_path):
    model = SQUARE.replace(grid=jaxcil.Grid((8, 8), periodic=(True, False)))
    settings = finished[0].settings | {"model": plain(model)}
    dataclasses.replace(finished[0], settings=settings, map={}).save(tmp_path / "fit.nc")
    assert jaxcil.load(tmp_path / "fit.nc").model == model


def test_a_spectral_grid_comes_back_from_a_file(finished, tmp_path):
    model = LINE.replace(grid=jaxcil.Grid(48, spectral=True))
    settings = finished[0].settings | {"model": plain(model)}
    dataclasses.replace(finished[0], settings=settings).save(tmp_path / "fit.nc")
    assert jaxcil.load(tmp_path / "fit.nc").model.grid == model.grid
    assert not jaxcil.load(FIXTURES / "0.1.0/fit.nc").model.grid.spectral
