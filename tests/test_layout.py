import ast
import graphlib
import importlib.util
import re
import sys
import tomllib
from pathlib import Path

from small import output_of, start_python

ROOT = Path(__file__).parent.parent


def dotted(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {dotted(path): path for path in (ROOT / "jaxcil").rglob("*.py")}
STAGES = re.findall(r"^\| `(\w+)(?:/|\.py)` ", (ROOT / "docs/architecture.md").read_text(), re.M)


def imports_in(node):
    if isinstance(node, ast.ImportFrom):
        yield node
    else:
        for child in ast.iter_child_nodes(node):
            yield from imports_in(child)


def imported_by(module):
    package = dotted(MODULES[module].parent / "__init__.py")
    for node in imports_in(ast.parse(MODULES[module].read_text())):
        source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
        for name in (f"{source}.{alias.name}" for alias in node.names):
            if name in MODULES or (source in MODULES and name != "jaxcil.__version__"):
                yield name if name in MODULES else source


def test_the_architecture_page_lists_every_stage_and_none_lies_loose():
    found = {module.split(".")[1] for module in MODULES if "." in module} - {"__main__"}
    assert found == set(STAGES)
    assert not list((ROOT / "jaxcil").glob("_[!_]*.py"))


def test_imports_run_against_the_data_and_never_in_a_circle():
    graph = {module: set(imported_by(module)) for module in MODULES}
    order = {name: i for i, name in enumerate([*STAGES, "__main__"])}
    backwards = [
        (module, source)
        for module, sources in graph.items()
        for source in sources
        if order[source.split(".")[1]] > order[module.split(".")[1]]
    ]
    assert not backwards
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_the_tests_mirror_the_folders():
    def folders(root, pattern):
        return {path.parent.name.lstrip("_") for path in (ROOT / root).glob(f"*/{pattern}.py")}

    assert folders("tests", "test_*") == folders("jaxcil", "__init__")


def test_the_requirements_are_what_the_package_uses():
    source = "".join(path.read_text() for path in (ROOT / "jaxcil").rglob("*.py"))
    imported = {
        name.split(".")[0]
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0)
        for name in ([node.module] if hasattr(node, "module") else [a.name for a in node.names])
    }
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    required = {each.split(">=")[0].replace("-", "_") for each in project["dependencies"]}
    engines = set(re.findall(r'engine="(\w+)"', source))
    renamed = {"PIL": "pillow", "bs4": "beautifulsoup4", "calamine": "python_calamine"}
    assert required == {renamed.get(x, x) for x in (imported - sys.stdlib_module_names) | engines}


def test_importing_starts_no_backend_and_changes_no_setting():
    code = """
import jax
before = dict(jax.config.values)
import jaxcil._cli.output
from jaxcil import *
assert all(jax.config.values[name] == value for name, value in before.items())
jax.config.update("jax_num_cpu_devices", 3)  # refused once a backend has started
print(jax.device_count())
"""
    assert output_of(start_python(code)).strip() == "3"


def test_every_source_that_names_a_cached_result_exists():
    from jaxcil._atlas.specification import _SOURCES

    assert [pattern for pattern in _SOURCES if not list((ROOT / "jaxcil").glob(pattern))] == []
