import darkroom
import numpy as np
import reference
from PIL import Image
from small import QUICK, SQUARE

import jaxcil
from jaxcil._problem.description import plain


def test_a_figure_of_a_photograph_gives_the_truth_and_keeps_its_region(tmp_path):
    rng = np.random.default_rng(0)
    equations = reference.gierer_meinhardt(mu_v=0.55)._replace(side=0.75, t_end=50.0, mesh=96)
    photograph = darkroom.photograph(
        reference.pattern(equations, (128, 128), rng, cells=48)[0], rng
    )
    Image.fromarray(np.pad(photograph, 30, constant_values=255)).save(tmp_path / "gel.png")
    model = SQUARE.replace(grid=jaxcil.Grid((48, 48)), L=0.75)
    fit = jaxcil.infer(
        model, tmp_path / "gel.png", prior={"mu_v": (0.25, 1)}, method=QUICK, progress=False
    )
    draws = fit.samples["mu_v"]
    assert abs(draws.mean() - 0.55) < 3 * draws.std() < 0.35 and fit.p_value > 0.01
    assert set(fit.diagnostics["calibration_gains"]) >= {"gamma", "stretch", "mottling", "blur"}
    assert "the camera's unknowns" in fit.summary() and "rows 30 to 157" in fit.summary()
    fit.save(tmp_path / "fit.nc")
    assert plain(loaded := jaxcil.load(tmp_path / "fit.nc")) == plain(fit)
    assert "region taken" in [axes.get_title() for axes in loaded.plot().get_axes()]
