import ast
import re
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
