"""The package's modules, and what each imports."""

import ast
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "cvxmec").rglob("*.py")
}


def imports_of(module):
    """Those inside functions count too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("cvxmec"):
            for alias in node.names:
                yield name if (name := f"{node.module}.{alias.name}") in MODULES else node.module


IMPORTS = {name: set(imports_of(name)) - {name} for name in MODULES.keys() - {"cvxmec", "cvxmec.__main__"}}
