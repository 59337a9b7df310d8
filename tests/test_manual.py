"""The notebooks and the code in the manual, run at a reduced size."""

import functools
import re
from pathlib import Path

import nbclient
import nbformat
import pytest
from small import ON_GRID, QUICK

import jaxcil

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)
PAGES = [
    p for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if BLOCK.search(p.read_text())
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    fits, infer = [], jaxcil.infer

    quick = {"method": QUICK, "observation": ON_GRID, "progress": False}

    def smaller(*arguments, **options):
        fits.append(infer(*arguments, **quick | options))
        return fits[-1]

    monkeypatch.setattr(jaxcil, "infer", smaller)
    monkeypatch.setattr(jaxcil, "compare", functools.partial(jaxcil.compare, **quick))
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__}
    exec("\n".join(BLOCK.findall(page.read_text())), names)
    for fit in fits:  # the examples simulate their data at the model's own values
        for name, draws in fit.samples.items():
            assert abs(draws.mean() - names["model"].parameters[name]) < 4 * draws.std()
    if "found" in names:
        assert names["found"].best == type(names["model"]).__name__


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_has_its_pictures_and_still_makes_them(path, tmp_path, monkeypatch):
    def pictures():
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    monkeypatch.setenv("JAXCIL_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    stored = pictures()
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures() == stored > 0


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
