"""The notebooks and the code in the manual give the truths that their data were made with."""

import json
import re
from pathlib import Path

import gels
import matplotlib.pyplot as plt
import pandas as pd
import pytest
from PIL import Image
from small import ON_GRID, QUICK

import jaxcil
from jaxcil._cli import demo

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def holds(fit, truth):
    return all(abs(x.mean() - truth[name]) < 4 * x.std() for name, x in fit.samples.items())


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Executes code among the files that the manual names, and gives its variables."""
    monkeypatch.chdir(tmp_path)

    def execute(blocks):
        code, names = "\n".join(blocks), {"__name__": __name__}
        if '"gel.jpg"' in code:
            Path("gel.jpg").write_bytes(demo.gel(0))
        if 'study(model, "specimens.csv"' in code:
            Image.fromarray(gels.flank(1.8)).save("flank.jpg", quality=95)
            for seed in range(10):
                gels.picture(gels.field(0.45 if seed < 5 else 0.63, seed), seed).save(f"{seed}.png")
            rows = [(f"{seed}.png", "ab"[seed // 5], 1 / 160) for seed in range(10)]
            pd.DataFrame(rows, columns=["file", "genotype", "pixel_size"]).to_csv("specimens.csv")
        exec(code, names)
        plt.close("all")
        return names

    return execute


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_the_code_on_a_page_runs(page, run, monkeypatch):
    def smaller(model, data, **options):
        quick = {} if isinstance(data, str) else {"method": QUICK, "observation": ON_GRID}
        return infer(model, data, **quick | options)

    infer = jaxcil.infer
    monkeypatch.setattr(jaxcil, "infer", smaller)
    names = run(BLOCK.findall(text := page.read_text()))
    if "fit" in names:
        assert holds(names["fit"], demo.TRUTH if '"gel.jpg"' in text else names["model"].parameters)
    if "found" in names:
        assert names["found"].best == type(names["model"]).__name__
    if "study" in names:
        assert names["study"].effects["low"][0] > 1
        assert (names["along"].mu_v.mean("y").diff("x") > 0).all()


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_finds_its_truth(path, run, monkeypatch):
    monkeypatch.setenv("JAXCIL_QUICK", "1")
    cells = [cell for cell in json.loads(path.read_text())["cells"] if cell["cell_type"] == "code"]
    names = run("".join(cell["source"]) for cell in cells)
    if "study" in names:
        effects = names["study"].effects.set_index(["term", "parameter"])
        assert effects["ratio"]["genotype[mutant]", "A"] == pytest.approx(3.6 / 4.1, abs=0.05)
        assert effects["high"]["genotype[mutant]", "A"] < 1
        return
    fits = [x for x in names.values() if isinstance(x, jaxcil.Fit)]
    assert fits and all(holds(x, names.get("truth") or names["model"].parameters) for x in fits)


def test_every_link_in_the_manual_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}

    for page in (*PAGES, ROOT / "CHANGELOG.md"):
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists() and (not anchor or anchor in anchors(target)), (
                page,
                file,
                anchor,
            )


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text()
    modules = [
        jaxcil,
        jaxcil.cil,
        jaxcil.initial,
        jaxcil.methods,
        jaxcil.models,
        jaxcil.priors,
        jaxcil.stability,
    ]
    missing = [
        name
        for module in modules
        for name in module.__all__
        if not re.search(rf"[`.]{name}\b", page)
    ]
    assert not missing
