"""Problem files as people save and type them."""

import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

import cfo
from cfo import Range

TEXT = f"""\
# Längen in m, Winkel in °
goal = "minimize"

[variables]
length = {{ bounds = [0.5, 3.0], start = 1.0 }}
turns = {{ bounds = [1, 9], integer = true, start = 4 }}
gap = 0.25

[objective]
command = ['{sys.executable}', "-S", "{{here}}/sim/model.py", "{{length}}", "{{turns}}", "{{gap}}"]
pattern = 'cost (\\S+)'

[constraints.size]
pattern = "size"
max = 5

[optimizer]
method = "cfo"
max_evaluations = 20
"""


@pytest.fixture
def read(tmp_path):
    (tmp_path / "sim").mkdir()
    (tmp_path / "sim" / "model.py").write_text(
        "import sys; a, n, g = sys.argv[1:]; print('cost', float(a) * int(n) + float(g), 'size', n)"
    )

    def read(content):
        (tmp_path / "p.toml").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return cfo.load_problem(tmp_path / "p.toml")

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(
            TEXT.encode(e)
            for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp437")
        ),
        TEXT.replace("\n", "\r\n") + "\x1a",
        TEXT.replace("\n", "\r"),
        TEXT.replace('"{here}/sim/model.py"', "'{here}\\SIM\\Model.py'"),
        TEXT.replace("goal", "Goal")
        .replace("minimize", "MINIMISE")
        .replace("[variables]", "[Variables]"),
        TEXT.replace('"cfo"', '"CFO"').replace("max_evaluations", "max-evaluations"),
        "format_version = 1\n" + TEXT,
    ],
    ids=range(13),
)
def test_the_same_problem(read, content):
    job = read(content)
    assert (job.maximize, job.method, job.optimizer().max_evaluations) == (False, "cfo", 20)
    assert list(job.bounds.values()) == [
        Range(0.5, 3),
        Range(1, 9, integer=True),
        Range(0.25, 0.25),
    ]
    assert job.x0 == {"length": 1, "turns": 4}
    value = job.model([1.5, 4, 0.25])
    assert (value, value.constraints.tolist()) == (6.25, [-1])


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("max_evaluations", "max_evalutions", 19, "Did you mean 'max_evaluations'"),
        ("[optimizer]", "[optimiser]", 17, "Did you mean 'optimizer'"),
        ("= 20", "= -1", 19, "max_evaluations must be an integer"),
        ("= 20", "= 20\nMax_Evaluations = 3", 19, "given twice"),
        ('"cfo"', '"hybrid"\nalpha = 2', 19, "alpha needs the method 'cfo'"),
        ('"cfo"', "cfo", 18, "Text needs quotes"),
        ('"minimize"', '"least"', 2, "goal must be one of"),
        ('"minimize"', "\u201cminimize\u201d", 2, "straight quotes"),
        ("[0.5, 3.0]", "[3.0, 0.5]", 5, "length must have low <= high"),
        ("[0.5, 3.0]", "[0,5, 3,0]", 5, "two numbers, with decimal points"),
        ("[0.5, 3.0]", "[.5, 3.]", 5, "digits on both sides"),
        ("start = 4", "start = 44", 6, "turns has a start that must be within"),
        (", start = 4", "", 6, "turns needs a start too"),
        ("true", "True", 6, "lower case"),
        ("{gap}", "{Gap}", 10, "Did you mean 'gap'"),
        ("{here}/sim/model.py", "{here}\\sim\\model.py", 10, "single quotes"),
        ("{here}/sim/model.py", "{here}\\tools\\run.py", 10, "single quotes"),
        ("(\\S+)", "(\\S+", 11, "regular expression"),
        ("max = 5", 'max = "5"', 15, "max must be a finite number"),
        ('pattern = "size"', "", 13, "a pattern or a file of its own"),
        (
            '\'\n\n[constraints.size]\npattern = "size"',
            "'\nfile = 'out'\n[constraints.size]\nfile = 'out'",
            13,
            "a pattern or a file of its own",
        ),
        ("max = 5", "", 13, "needs a min or a max"),
        ("goal", "format_version = 2\ngoal", 2, "newer cfo"),
    ],
)
def test_a_mistake_has_its_line_and_cause(read, old, new, line, words):
    with pytest.raises(ValueError, match=rf"p\.toml, line {line}: .*{words}"):
        read(TEXT.replace(old, new))


def test_a_code_page_is_not_guessed_where_it_matters(read):
    with pytest.raises(ValueError, match=r"line 14: .*Save it as UTF-8"):
        read(TEXT.replace('"size"', '"Größe"').encode("cp1252"))


def test_a_word_too_long_for_a_file_name(read):
    assert read(TEXT.replace("model.py", "m" * 5000)).bounds
    with pytest.raises(ValueError, match=r"line 10: .*was not found"):
        read(TEXT.replace(sys.executable, "m" * 5000))


def test_files_that_are_no_problem_at_all(read):
    for content, words in [
        ("", "goal is missing"),
        ("#" * 10**6 + "\n", "at most"),
        ("a=" + "[" * 9999, "too deeply"),
    ]:
        with pytest.raises(ValueError, match=words):
            read(content)


edits = st.tuples(
    st.integers(0, len(TEXT)), st.integers(0, 12), st.text("[]{}=,.'\"\n\\ 0aé\0", max_size=4)
)


@given(st.binary() | edits.map(lambda e: TEXT[: e[0]] + e[2] + TEXT[e[0] + e[1] :]))
def test_any_file_is_read_or_refused_by_name(read, content):
    try:
        assert read(content).bounds
    except ValueError as error:
        assert "p.toml" in str(error)


@given(
    st.sampled_from([line for line in TEXT.splitlines() if " = " in line]),
    st.sampled_from(
        ["", "templates", "stdin", "file", "scratch", "timeout", "legacy", "gammas", "min"]
    ),
    st.sampled_from(
        ["1", "-inf", "nan", "true", "''", "[]", "[[1]]", "{}", "{a = 1}", "1979-05-27"]
    ),
)
def test_any_value_of_any_key_is_read_or_refused_by_name(read, line, key, value):
    changed = f"{line}\n{key} = {value}" if key else f"{line.split()[0]} = {value}"
    try:
        assert read(TEXT.replace(line, changed)).bounds
    except ValueError as error:
        assert "p.toml" in str(error)


def test_python_gets_the_model_the_bounds_and_the_specification(read):
    problem = read(TEXT)
    assert list(problem.bounds) == ["length", "turns", "gap"]
    assert problem.specification["goal"] == "minimize"
    assert problem.specification["constraints"] == {"size": ("size", None, 5)}
    result = cfo.maximize(problem.model, problem.bounds, max_evaluations=12)
    assert result.variables["turns"] <= 5
    assert result.fun == result.variables["length"] * result.variables["turns"] + 0.25


def test_a_loaded_problem_is_fitted_with_its_own_options_or_the_callers(read):
    problem = read(TEXT)
    fit = problem.fit(method="hybrid", max_evaluations=1)
    assert (type(fit), fit.result_.fun) == (cfo.HybridOptimizer, 1.0 * 4 + 0.25)
    fit = problem.fit(constraints="turns >= 3")
    assert (type(fit), fit.maximize, fit.result_.nfev) == (cfo.CFOptimizer, False, 20)
    assert 3 <= fit.result_.variables["turns"] <= 5
    with pytest.raises(ValueError, match="has no parameter 'max_evaluation'"):
        problem.fit(max_evaluation=3)


def test_a_missing_problem_file_is_named(tmp_path):
    with pytest.raises((OSError, ValueError), match=r"absent\.toml"):
        cfo.load_problem(str(tmp_path / "absent.toml"))
