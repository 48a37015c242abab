import subprocess
import sys
from pathlib import Path

LINT = "from importlinter.cli import lint_imports; raise SystemExit(lint_imports(no_cache=True))"


def test_the_import_contracts_hold():
    # In a process of its own, since import-linter disables every logger that exists.
    subprocess.run([sys.executable, "-c", LINT], cwd=Path(__file__).parents[1], check=True)
