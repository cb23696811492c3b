"""Makes the pages in this folder from the docstrings. Run: python docs/api/make.py"""

import inspect
import re
import textwrap
from pathlib import Path

import cfo
from cfo._problem_file.job import Job

FOLDER = Path(__file__).parent
NOTICE = "<!-- Made from the docstrings by docs/api/make.py. Edit those, and run it. -->"

_OPTIMIZER = ("fit", "start", "get_params", "set_params", "clone")
# Each class has a page, with these of its members.
CLASSES = {
    cfo.CFOptimizer: ("legacy", "classic", *_OPTIMIZER),
    cfo.HybridOptimizer: _OPTIMIZER,
    cfo.Range: (),
    cfo.Choice: ("from_table",),
    cfo.Constrained: ("constraints",),
    cfo.Result: (),
    cfo.Margin: (),
    cfo.Front: ("columns", "to_frame"),
    cfo.Status: (),
    cfo.Analysis: (),
    cfo.AskTell: ("ask", "tell", "pending", "withdraw", "done", "result", "fitted", "close"),
    cfo.Journal: (),
    cfo.Evaluations: ("to_frame",),
    cfo.Saved: ("pick", "to_frame"),
    cfo.Simulator: ("as_written", "explain", "describe_model"),
    cfo.Output: (),
    Job: ("specification", "fit", "analyze", "start"),
}
# Users construct only these. The others are returned to them.
CONSTRUCTED = (
    *(cfo.CFOptimizer, cfo.HybridOptimizer, cfo.Range, cfo.Choice),
    *(cfo.Constrained, cfo.Journal, cfo.Simulator, cfo.Output),
)
BENCHMARK_MEMBERS = ("extended_bounds", "skewed_bounds", "published")


def signature(name, func):
    """Write how a function is called, without its types."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(func).parameters.values()
        if parameter.name != "self"
    ]
    call = f"{name}{inspect.Signature(parameters)}"
    lines = textwrap.fill(call, 88, subsequent_indent="    ", break_long_words=False)
    return f"```text\n{lines}\n```"


def table(body):
    """Turn a section of names, each with an indented meaning, into a table."""
    rows = ["| Name | Meaning |", "| --- | --- |"]
    for names, meaning in re.findall(r"(?m)^(\S.*)\n((?: .*\n?)+)", body):
        cell = ", ".join(f"`{name}`" for name in names.split(", "))
        rows.append(f"| {cell} | {' '.join(meaning.split())} |")
    return "\n".join(rows)


def markdown(thing):
    """Turn a docstring in NumPy's style into paragraphs."""
    opening, *sections = re.split(r"(?m)^(\w.*)\n-{3,}\n", inspect.getdoc(thing))
    parts = [opening.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        parts.append(f"**{title}**")
        if title == "Examples":
            parts.append(f"```text\n{body.strip()}\n```")
        else:
            parts.append(table(body))
    return parts


def section(name, thing, prefix=""):
    """Describe a function, a property or an exception under a heading of its own."""
    parts = [f"## {name}"]
    if inspect.isroutine(thing):
        parts.append(signature(prefix + name, thing))
    return parts + markdown(thing)


def class_page(kind):
    parts = [f"# {kind.__name__}"]
    if kind in CONSTRUCTED:
        parts.append(signature(f"cfo.{kind.__name__}", kind))
    parts += markdown(kind)
    for name in CLASSES[kind]:
        parts += section(name, getattr(kind, name))
    return parts


def pages():
    """Return the text of each page, by its file's name."""
    found = {kind.__name__: class_page(kind) for kind in CLASSES}
    found["functions"] = ["# Functions"]
    found["errors"] = ["# Errors and warnings", "A bad option raises `ValueError` or `TypeError`."]
    for name in cfo.__all__:
        thing = getattr(cfo, name)
        if inspect.isfunction(thing):
            found["functions"] += section(name, thing, "cfo.")
        elif inspect.isclass(thing) and issubclass(thing, Exception):
            found["errors"] += section(name, thing)

    found["plot"] = ["# cfo.plot", *markdown(cfo.plot)]
    for name in cfo.plot.__all__:
        found["plot"] += section(name, getattr(cfo.plot, name), "cfo.plot.")

    found["benchmarks"] = ["# cfo.benchmarks", *markdown(cfo.benchmarks)]
    for name in ("names", "get", "Problem"):
        found["benchmarks"] += section(name, getattr(cfo.benchmarks, name), "cfo.benchmarks.")
    for name in BENCHMARK_MEMBERS:
        found["benchmarks"] += section(f"Problem.{name}", getattr(cfo.benchmarks.Problem, name))

    found["index"] = index(list(found))
    return {f"{name}.md": "\n\n".join([*parts, NOTICE]) + "\n" for name, parts in found.items()}


def index(names):
    summaries = {kind.__name__: inspect.getdoc(kind).partition("\n")[0] for kind in CLASSES}
    functions = [name for name in cfo.__all__ if inspect.isfunction(getattr(cfo, name))]
    summaries["functions"] = ", ".join(f"`{name}`" for name in functions)
    summaries["errors"] = "What is raised, and what is warned of."
    summaries["plot"] = "Figures of a search."
    summaries["benchmarks"] = "The paper's 23 test functions."
    rows = [f"| [{name}]({name}.md) | {summaries[name]} |" for name in names]
    return [
        "# API",
        "All names are in `cfo`, and `cfo.__version__` is its version. Modules whose names start\n"
        "with an underscore are private.",
        "The optimizers follow scikit-learn's conventions. Their constructors only store the\n"
        "options, and `fit` checks them before it evaluates anything.",
        "\n".join(["| Page | Subject |", "| --- | --- |", *rows]),
    ]


if __name__ == "__main__":
    for file, text in pages().items():
        (FOLDER / file).write_text(text, encoding="utf-8")
