"""Runs the manual: each page's `python` blocks as one script, and its `console` blocks.

A block whose first line is `# file: NAME` is written to that file instead. `print(...)  # -> TEXT`
and the lines under a `$ command` are checked against the output; `...` stands for any text.
A picture below `<!-- from: FILE -->` is one that the page makes. A table below
`<!-- fills: FILE -->` is typed into that workbook.
"""

import base64
import inspect
import os
import re
import runpy
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from helpers import ROOT, needs_80_bits, needs_posix

import cfo
from cfo._cli.main import build_parser

API = ROOT / "docs/api"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return f"{page.parent.name}/{page.name}" if page.parent != ROOT else page.name


def picture_in(path):
    """Of a report, its first one."""
    if path.suffix == ".png":
        return path.read_bytes()
    return base64.b64decode(re.search('image/png;base64,([^"]+)', path.read_text("utf-8"))[1])


def fill_in(path, table):
    """With CFO_LIBREOFFICE set, LibreOffice then opens and saves the workbook."""
    book = pytest.importorskip("openpyxl").load_workbook(path)
    for row, line in enumerate(table.splitlines()[2:], 2):
        for column, cell in enumerate(map(str.strip, line.split("|")[1:-1]), 1):
            book.active.cell(row, column).value = (
                float(cell) if cell[:1].isdigit() else cell or None
            )
    book.save(path)
    if os.environ.get("CFO_LIBREOFFICE"):
        command = ["soffice", "--headless", "--convert-to", "xlsx", "--outdir", "saved", path.name]
        subprocess.run(command, cwd=path.parent, check=True)
        (path.parent / "saved" / path.name).replace(path)


def assert_shows(expected, output):
    for line in filter(str.strip, expected):
        pattern = ".*".join(map(re.escape, line.rstrip().split("...")))
        assert re.search(f"^{pattern}$", output, re.MULTILINE), f"{line!r} is not in:\n{output}"


@pytest.mark.slow
@needs_posix
@needs_80_bits
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if re.search("```(python|console)", p.read_text("utf-8"))],
    ids=name_of,
)
def test_examples_run_as_printed(page, tmp_path):
    text = page.read_text("utf-8")
    for needed in ("nec2c", "ngspice", "ccx", "gnuplot", "mpiexec", "numba", "mpi4py"):
        if needed in text and not (shutil.which(needed) or find_spec(needed)):
            pytest.skip(f"{needed} is not installed")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def run(command):
        done = subprocess.run(
            command,
            shell=True,
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    script = ""
    parts = r"^```(\w*)\n(.*?)^```|^<!-- fills: (\S+) -->\n(.*?)\n\n"
    for language, block, workbook, table in re.findall(parts, text, re.MULTILINE | re.DOTALL):
        if workbook:
            fill_in(tmp_path / workbook, table)
        elif file := re.match(r"# file: (\S+)", block):
            (tmp_path / file[1]).write_text(block, "utf-8")
        elif language == "python":
            script += block
        elif language == "console":
            for command, *shown in map(str.splitlines, re.split(r"(?m)^\$ ", block)[1:]):
                assert_shows(shown, run(command))
    (tmp_path / "page.py").write_text(script, "utf-8")
    assert_shows(re.findall(r"# -> (.*)", script), run("python page.py"))
    for source, target in re.findall(r"<!-- from: (\S+) -->\n!.*\((.*)\)", text):
        picture = picture_in(tmp_path / source)
        if os.environ.get("CFO_PICTURES"):
            (page.parent / target).write_bytes(picture)


@pytest.mark.slow
def test_a_type_checker_accepts_the_examples_and_refuses_a_misspelt_option(tmp_path):
    api = pytest.importorskip("mypy.api")
    for number, page in enumerate(PAGES):
        blocks = re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text("utf-8"))
        (tmp_path / f"{page.stem.replace('-', '_')}_{number}.py").write_text(
            "".join(blocks), "utf-8"
        )
    calls = [
        "minimize(sum, [(0, 1)], ",
        "maximize(sum, [(0, 1)], ",
        "analyze(sum, [(0, 1)], at=0, ",
    ]
    misspelt = [f"cfo.{call}max_evaluatons=60)" for call in calls]
    (tmp_path / "misspelt.py").write_text("\n".join(["import cfo", *misspelt]))
    options = ["--config-file=", "--check-untyped-defs", "--allow-redefinition"]
    options += ["--ignore-missing-imports", f"--cache-dir={tmp_path / 'cache'}"]
    errors = re.findall(r"(\w+)\.py:\d+: error: (.*)", api.run([*options, str(tmp_path)])[0])
    assert [page for page, _ in errors] == ["misspelt"] * 3, errors
    assert all('keyword argument "max_evaluatons"' in text for _, text in errors)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / (target or page.name)
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_tables_are_well_formed(page):
    for table in re.findall(r"(?m)(?:^\|.*\n)+", page.read_text("utf-8")):
        rows = [re.split(r"(?<!\\)\|", row)[1:-1] for row in table.splitlines()]
        assert len(set(map(len, rows))) == 1, table
        assert [index for index, row in enumerate(rows) if row[0] == " --- "] == [1], table


def test_the_api_pages_are_those_of_the_docstrings():
    made = runpy.run_path(str(API / "make.py"))["pages"]()
    stored = {page.name: page.read_text("utf-8") for page in API.glob("*.md")}
    assert stored == made, "run: python docs/api/make.py"


@pytest.mark.parametrize("name", ["CFOptimizer", "HybridOptimizer", "Simulator", "Output"])
def test_each_option_has_one_row_on_the_page_of_its_class(name):
    page = (API / f"{name}.md").read_text("utf-8").partition("\n## ")[0]
    described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^\| (`.*?) \|", page)))
    options = inspect.signature(getattr(cfo, name)).parameters
    assert sorted(word for word in described if not word.endswith("_")) == sorted(options)


def test_every_public_name_option_and_flag_is_in_the_manual():
    api = "".join(page.read_text("utf-8") for page in API.glob("*.md"))
    commands = (ROOT / "docs/reference/command-line.md").read_text("utf-8")
    fit = cfo.CFOptimizer(max_evaluations=1).fit(sum, [(0, 1)])
    names = [*cfo.__all__, *cfo.plot.__all__, *vars(fit), *fit.result_, *cfo.Status.__members__]
    names = [name for name in names if name == "__version__" or not name.startswith("_")]
    assert [name for name in names if not re.search(rf"(# |[`.]){name}\b", api)] == []
    parsers = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for parser in parsers for flag in re.findall(r"--[a-z-]+", parser.format_help())}
    assert [flag for flag in flags if f"`{flag}" not in commands] == []


@pytest.mark.slow
@needs_posix
def test_the_slurm_recipe(tmp_path, monkeypatch):
    """With CFO_SLURM set, it uses this machine's Slurm instead of a stand-in for sbatch."""
    text = (ROOT / "docs/guides/cluster.md").read_text("utf-8")
    problem, job = (re.search(rf"(?s)```{kind}\n(.*?)```", text)[1] for kind in ("toml", "sh"))
    (tmp_path / "slurm.toml").write_text(problem)
    (tmp_path / "job.template").write_text(job)
    programs = {"solver": 'awk "BEGIN { print \\"deflection\\", ($2 - 30)^2 + ($4 - 80)^2 }"'}
    if not os.environ.get("CFO_SLURM"):
        programs["sbatch"] = 'echo Submitted batch job 7; sh "$3" > "${2#--output=}"'
    for name, line in programs.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{line}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    result = cfo.load_problem(tmp_path / "slurm.toml").fit().result_
    assert (result.nfev, result.n_failed) == (40, 0) and result.fun < 0.1
    if not os.environ.get("CFO_SLURM"):
        notice = "slurmstepd: error: *** JOB 7 ON n1 CANCELLED AT 12:00:00 DUE TO TIME LIMIT ***"
        (tmp_path / "solver").write_text(f"#!/bin/sh\necho deflection 0.5; echo '{notice}'\n")
        result = cfo.load_problem(tmp_path / "slurm.toml").fit(max_evaluations=2).result_
        assert result.n_failed == 2
