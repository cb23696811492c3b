"""Worker processes as the operating system sees them: signals, children and output."""

import multiprocessing
import os
import signal
import subprocess
import sys

import pytest
from helpers import SQUARE, is_running, needs_posix, sq, wait_until

import cfo

pytestmark = [needs_posix, pytest.mark.slow]

SCRIPT = """
import multiprocessing, os, pathlib, signal, subprocess, time, cfo
def mark(pid):
    pathlib.Path(f"{{pid}}.pid").touch()
def model(x):
    if x[0] == -1:
        return 7.0
{body}
fit = cfo.CFOptimizer(n_jobs=2, gammas=0.5, max_evaluations=3, journal="run", on_error="skip")
{setup}
try:
    fit.fit(model, [(-1, 1)] * 2)
except KeyboardInterrupt:
    print("interrupted")
print(fit.best_fitness_, fit.n_evaluations_, fit.result_.n_failed)
"""
STUCK = {
    "sleeps": "mark(os.getpid()); time.sleep(600)",
    "swallows the interruption": "try: mark(os.getpid()); time.sleep(600)\nexcept: return 1e9",
    "calls system": "return os.system('touch $$.pid; exec sleep 600')",
    "waits for a program": "p = subprocess.Popen(['sleep', '600']); mark(p.pid); p.wait()",
}


def start(folder, body, setup=""):
    indented = "\n".join(f"    {line}" for line in body.splitlines())
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT.format(body=indented, setup=setup)],
        cwd=folder,
        env={name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"},
        start_new_session=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def printed_by(fit):
    with fit:
        try:
            return fit.communicate(timeout=60)[0]
        finally:
            fit.kill()


def marked(folder):
    return [int(path.stem) for path in folder.glob("*.pid")]


@pytest.mark.parametrize("how", ["terminal", "notebook", "killed"])
@pytest.mark.parametrize("objective", STUCK)
def test_what_is_in_flight_ends_with_the_fit_and_is_not_stored(tmp_path, objective, how):
    fit = start(tmp_path, STUCK[objective])
    wait_until(lambda: len(marked(tmp_path)) == 2)
    send = os.killpg if how == "terminal" else os.kill
    send(fit.pid, signal.SIGKILL if how == "killed" else signal.SIGINT)
    printed = printed_by(fit)
    assert how == "killed" or printed == "interrupted\n7.0 1 0\n"
    wait_until(lambda: not any(map(is_running, marked(tmp_path))))
    assert cfo.read_journal(tmp_path / "run").fun.tolist() == [7]


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_that_the_script_handles_leaves_the_workers_alone(tmp_path, name):
    body = "mark(os.getpid())\nwhile not os.path.exists('seen'): time.sleep(0.01)\nreturn 8"
    fit = start(tmp_path, body, f"signal.signal(signal.{name}, lambda *_: os.mkdir('seen'))")
    wait_until(lambda: len(marked(tmp_path)) == 2)
    os.killpg(fit.pid, getattr(signal, name))
    assert printed_by(fit) == "8.0 3 0\n"


def test_a_crash_ends_the_programs_and_keeps_the_output(tmp_path):
    body = "mark(subprocess.Popen(['sleep', '600']).pid); print('last words'); os._exit(3)"
    assert printed_by(start(tmp_path, body)) == "last words\n" * 2 + "7.0 3 2\n"
    assert len(marked(tmp_path)) == 2
    wait_until(lambda: not any(map(is_running, marked(tmp_path))))


def test_an_objective_may_start_and_terminate_processes(tmp_path):
    body = (
        "child = multiprocessing.Process(target=time.sleep, args=[600]); child.start()\n"
        "child.join(0.3); child.terminate(); child.join(); return -child.exitcode"
    )
    assert printed_by(start(tmp_path, body)) == f"{signal.SIGTERM:.1f} 3 0\n"


def test_a_module_from_a_new_current_folder(tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "wing.py").write_text("def lift(x): return 9")
    setup = "os.chdir('inner'); from wing import lift as model"
    assert printed_by(start(tmp_path, "", setup)) == "9.0 3 0\n"


def test_a_process_that_may_have_no_children_is_told_so(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with pytest.raises(ValueError, match=r"n_jobs must be 1 in a daemonic process.*got 2"):
        cfo.minimize(sq, SQUARE, n_jobs=2)
