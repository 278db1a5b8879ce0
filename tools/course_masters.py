"""From a master notebook to the student's notebook and the tests that grade it."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import nbformat
from nbformat import NotebookNode
from otter.assign import main as otter_assign

from zosga_lib.checks import InputError, unknown

ROOT = Path(__file__).resolve().parents[1]
MASTERS = ROOT / "course"


class Assignment(NamedTuple):
    """The two notebooks that Otter makes of a master. Each has its tests in its metadata."""

    name: str
    student: NotebookNode
    solution: NotebookNode

    @property
    def tests(self) -> dict[str, str]:
        """The source of each question's tests, the hidden ones included."""
        return self.solution.metadata.otter.tests


def names() -> list[str]:
    return sorted(path.stem for path in MASTERS.glob("*.ipynb"))


def assign(name: str) -> Assignment:
    """Run Otter Assign on a master. None of its cells is executed."""
    if name not in names():
        raise unknown("assignment", name, names())
    master = MASTERS / f"{name}.ipynb"
    with tempfile.TemporaryDirectory() as folder:
        try:
            otter_assign(str(master), folder, no_run_tests=True)
        except Exception as error:  # Otter raises many kinds for a malformed master
            raise InputError(f"{master}: {' '.join(str(error).split())}") from None
        made = [Path(folder, view, master.name) for view in ("student", "autograder")]
        return Assignment(name, *(_finished(nbformat.read(path, as_version=4)) for path in made))


def _finished(notebook: NotebookNode) -> NotebookNode:
    """Give every test what the master's ignored cell imports, and every cell a lasting id."""
    shared = (MASTERS / "hints.py").read_text(encoding="utf-8")
    tests = notebook.metadata.otter.tests
    for question, source in tests.items():
        tests[question] = f"{shared}\nimport zosga_lib as zl\n{source}"
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
    return notebook
