"""No file is lost, stdout holds results alone, and Ctrl-C stops."""

import json
import os
import signal
import subprocess
import sys

import pytest

MODEL = """
import ctypes, cvxpy as cp
def build():
    print("from Python")
    ctypes.CDLL(None).puts(b"from C")
    x = cp.Variable(name="x")
    return cp.Problem(cp.Minimize(1e-20 * x), [x >= 2e9])
def endless():
    return cp.Problem(cp.Minimize(cp.Variable()))
def broken():
    return 1 / 0
"""


@pytest.mark.parametrize(
    "words",
    [
        "montecarlo --gains g.csv --out g.csv",
        "montecarlo --gains g.csv --labels link.csv",
        "montecarlo --out new.csv --labels ./new.csv",
        "sweep --users u.csv --vary slot=1,2 --out u.csv",
        "sweep --vary slot=1,2 --out new.csv --plot g.csv/plot.png",
        "export --users u.csv --split 0.5 --out u.csv",
        "bench smoke --out paper",
        "reproduce --out paper",
    ],
)
def test_no_file_is_lost(cli, tmp_path, words):
    (tmp_path / "paper/tables").mkdir(parents=True)
    files = {
        "g.csv": "1e-3,2e-3\n",
        "u.csv": "task_size\n1\n",
        "paper/tables/timing.tex": "",
        "paper/figure3.pdf": "",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "link.csv").symlink_to("g.csv")
    before = sorted(tmp_path.rglob("*"))
    result = cli(*words.split())
    assert (result.exit_code, result.stderr.splitlines()[-1][:6]) == (2, "error:")
    assert sorted(tmp_path.rglob("*")) == before
    assert all((tmp_path / name).read_text() == text for name, text in files.items())


def test_a_full_disk_is_one_line_and_leaves_nothing(cli, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    result = cli("sweep", "--vary", "slot=1,2", "--out", "s.csv")
    assert (result.exit_code, len(result.stderr.splitlines()), list(tmp_path.iterdir())) == (2, 1, [])


def test_json_stays_json(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    command = [
        sys.executable,
        "-m",
        "cvxmec",
        "solve",
        "model.py:build",
        "--json",
        "--option",
        "verbose=true",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["variables"]["x"] == pytest.approx(2e9)
    assert all(text in done.stderr for text in ("from Python", "from C", "Clarabel"))


def test_problems_of_ones_own_have_exit_codes(cli, tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    assert cli("solve", "model.py:endless").exit_code == 4
    broken = cli("compare", "model.py:broken")
    assert (broken.exit_code, "line 11: ZeroDivisionError" in broken.stderr) == (2, True)


@pytest.mark.parametrize("solver", ["ECOS", "SCS"])
@pytest.mark.parametrize("through", ["command line", "Python"])
def test_ctrl_c_stops_a_sweep(tmp_path, solver, through):
    cell = "--set users=300 --set bandwidth=3e8 --set max_wpt_power=1e4 --set server_max_frequency=1e11"
    sweep = f"sweep table3 {cell} --schemes half --vary slot=0.2:0.3:5000 --solver {solver} --out s.csv"
    code = f"""
import os, signal, sys, threading, ecos, scs, cvxmec.cli
signal.signal(signal.SIGINT, signal.default_int_handler)
def interrupted(solve):
    def call(*arguments, **options):
        threading.Timer(0.03, os.kill, [os.getpid(), signal.SIGINT]).start()
        return solve(*arguments, **options)
    return call
ecos.solve, scs.solve, sys.argv[1:] = interrupted(ecos.solve), interrupted(scs.solve), {sweep.split()}
cvxmec.cli.{"main" if through == "command line" else "app"}()
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, timeout=200, check=False)
    assert (done.returncode, list(tmp_path.iterdir())) == (128 + signal.SIGINT, [])


def test_a_file_that_a_users_script_leaves_open_is_flushed(tmp_path):
    (tmp_path / "notes.py").write_text("log = open('log.txt', 'w')\ndef note(): log.write('built')\n")
    script = "import cvxmec\ndef build():\n    from notes import note\n    note()\n"
    (tmp_path / "mine.py").write_text(script + "    return cvxmec.Model(cvxmec.Scenario(), 0.5)\n")
    subprocess.run([sys.executable, "-m", "cvxmec", "solve", "mine.py"], cwd=tmp_path, check=True)
    assert (tmp_path / "log.txt").read_text() == "built"
