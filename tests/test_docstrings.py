import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "pyomo_splithorizon"


def has_docstring(node):
    assigned = (t for child in node.body if isinstance(child, ast.Assign) for t in child.targets)
    return bool(ast.get_docstring(node)) or "__doc__" in map(ast.unparse, assigned)


def undocumented(node, name):
    """The public names at or under a module or class that have no docstring."""
    if not has_docstring(node):
        yield name
    if isinstance(node, ast.Module | ast.ClassDef):
        for child in node.body:
            if isinstance(child, ast.FunctionDef | ast.ClassDef) and not child.name.startswith("_"):
                yield from undocumented(child, f"{name}:{child.name}")


def test_every_module_and_public_name_has_a_docstring():
    paths = sorted(PACKAGE.rglob("*.py"))
    assert PACKAGE / "__init__.py" in paths
    missing = [
        name
        for path in paths
        for name in undocumented(ast.parse(path.read_bytes()), str(path.relative_to(PACKAGE)))
    ]
    assert missing == []
