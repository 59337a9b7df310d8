import ast
import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_imports_follow_the_table_in_the_architecture_page():
    rows = re.findall(
        r"^\| \w+ \| (`.*?) \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE
    )
    stage = {name: i for i, row in enumerate(rows) for name in re.findall(r"`(\w+)/?`", row)}
    backwards = []
    for path in (ROOT / "jaxcil").rglob("*.py"):
        parts = path.relative_to(ROOT / "jaxcil").with_suffix("").parts
        if parts[0].startswith("__"):
            continue
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                targets = (
                    [node.module.split(".")[0]] if node.module else [a.name for a in node.names]
                )
                backwards += [(parts, name) for name in targets if stage[name] > stage[parts[0]]]
    assert not backwards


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
    assert required == (imported - sys.stdlib_module_names - {"PIL"}) | engines | {"pillow"}
