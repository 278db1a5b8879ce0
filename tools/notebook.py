"""Edit the chapters as text, and store their outputs.

    python tools/notebook.py export book/derivations/channel.ipynb /tmp/channel.md
    python tools/notebook.py import /tmp/channel.md book/derivations/channel.ipynb
    python tools/notebook.py run [CHAPTER.ipynb ...]

The text is Jupytext's MyST (.md) or percent (.py) format. `import` and `run` format the code,
execute it and write the chapter only if every cell succeeds. `run` alone takes all chapters.
"""

import argparse
import ast
import hashlib
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import jupytext
import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat import NotebookNode

ROOT = Path(__file__).resolve().parents[1]
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "file_extension": ".py", "pygments_lexer": "ipython3"},
}
CELL_METADATA = ("tags", "mystnb")


def chapters() -> list[Path]:
    """The notebooks that are pages of the book; the students' ones are only downloads."""
    found = [*ROOT.glob("book/*.ipynb"), *ROOT.glob("book/*/*.ipynb")]
    return sorted(path for path in found if path.parent.name != ".ipynb_checkpoints")


def parameter_defaults(notebook: NotebookNode) -> dict[str, object]:
    """The names and values in the cell tagged `parameters`."""
    defaults = {}
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", []):
            for line in ast.parse(cell.source).body:
                if not isinstance(line, ast.AnnAssign):
                    sys.exit(f"write `name: type = value  # meaning`, not `{ast.unparse(line)}`")
                value = ast.literal_eval(line.value)
                entries = value if isinstance(value, list) else [value]
                if "float" in ast.unparse(line.annotation) and int in map(type, entries):
                    sys.exit(f"write floats with a decimal point in `{ast.unparse(line)}`")
                defaults[line.target.id] = value
    return defaults


def record_defaults(notebook: NotebookNode) -> None:
    """Repeat the defaults in the call of `Parameters`, where papermill cannot overwrite them."""
    keywords = "".join(f", {k}={v!r}" for k, v in parameter_defaults(notebook).items())
    for cell in notebook.cells:
        if cell.cell_type == "code" and "Parameters(" in cell.source:
            for node in ast.walk(ast.parse(cell.source)):
                if isinstance(node, ast.Call) and ast.unparse(node.func) == "chapter.Parameters":
                    old = ast.get_source_segment(cell.source, node)
                    new = f"chapter.Parameters(globals(){keywords})"
                    cell.source = cell.source.replace(old, new)
                    return


def clean(notebook: NotebookNode) -> None:
    """Drop what differs from run to run, and name each cell after its source."""
    notebook.metadata = nbformat.from_dict(METADATA)
    notebook.nbformat_minor = 5
    seen: list[str] = []
    for cell in notebook.cells:
        cell.metadata = {key: cell.metadata[key] for key in CELL_METADATA if key in cell.metadata}
        digest = hashlib.sha256(cell.source.encode()).hexdigest()[:8]
        cell.id = f"{digest}-{seen.count(digest)}" if digest in seen else digest
        seen.append(digest)


def ruff(notebook: NotebookNode, path: Path, *command: str) -> NotebookNode:
    done = subprocess.run(
        [sys.executable, "-m", "ruff", *command, "--quiet", "--stdin-filename", path.name],
        input=nbformat.writes(notebook),
        stdout=subprocess.PIPE,
        encoding="utf-8",
        cwd=ROOT,
    )
    if done.returncode:
        sys.exit(f"{path} is unchanged: ruff {command[0]} failed")
    return nbformat.reads(done.stdout, as_version=4)


def store(notebook: NotebookNode, path: Path) -> None:
    """Format, lint and execute `notebook`, then write it to `path`."""
    record_defaults(notebook)
    clean(notebook)
    notebook = ruff(notebook, path, "format")
    notebook = ruff(notebook, path, "check", "--fix", "--output-format", "concise")
    notebook = ruff(notebook, path, "format")
    with tempfile.TemporaryDirectory() as elsewhere:  # a chapter has to run from any folder
        client = NotebookClient(notebook, kernel_name="python3", coalesce_streams=True)
        client.extra_arguments = ["--log-level=ERROR"]
        try:
            client.execute(cwd=elsewhere)
        except CellExecutionError as error:
            plain = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
            sys.exit(f"{plain}\n{path} is unchanged")
    clean(notebook)
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, path)
    print(f"wrote {path} ({path.stat().st_size // 1000} kB)")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(dest="command", required=True)
    for name in ("import", "export"):
        command = commands.add_parser(name)
        command.add_argument("source", type=Path)
        command.add_argument("target", type=Path)
    commands.add_parser("run").add_argument("chapters", type=Path, nargs="*")
    args = parser.parse_args()

    if args.command == "run":
        for path in args.chapters or chapters():
            store(nbformat.read(path, as_version=4), path)
        return
    text = args.source if args.command == "import" else args.target
    text_format = "md:myst" if text.suffix == ".md" else "py:percent"
    if args.command == "import":
        store(jupytext.reads(text.read_text(encoding="utf-8"), fmt=text_format), args.target)
    else:
        jupytext.write(nbformat.read(args.source, as_version=4), text, fmt=text_format)


if __name__ == "__main__":
    main()
