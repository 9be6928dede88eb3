"""What a command loads, and the order in which it answers."""

import subprocess
import sys
from importlib import metadata

import pytest

import jaxbf
from jaxbf.engine.progress import Compiling, outlook
from jaxbf.report import page

pytestmark = pytest.mark.slow

LOADS = """
import sys
from jaxbf.cli.main import main
try:
    main()
finally:
    print("loaded:", *sorted({"jax", "numpy", "cvxpy", "matplotlib", "optax"} & set(sys.modules)))
"""
SMALL = "run max-min-rayleigh --trials 7 --set methods=[phase] --set users=3 --set antennas=2"


def printed(line, folder):
    command = [sys.executable, "-c", LOADS, *line.split()]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("line", ["--help", "--version", "list", "init multi-ball", "run --help"])
def test_quick_commands_load_no_numerical_library(line, tmp_path):
    assert printed(line, tmp_path).endswith("loaded:\n")


def test_a_run_loads_only_what_it_uses(tmp_path):
    assert printed(f"{SMALL} --check 0 --no-report", tmp_path).endswith("loaded: jax numpy\n")


def test_the_version_is_the_installed_one(jaxbf_command):
    assert jaxbf_command("--version") == (0, f"jaxbf {metadata.version('jaxbf')}\n")
    assert jaxbf.__version__ == metadata.version("jaxbf")


def test_the_summary_comes_first_and_the_report_can_wait(
    jaxbf_command, no_figures, monkeypatch, tmp_path
):
    code, output = jaxbf_command(f"{SMALL} --check 0 --out here --no-report")
    assert code == 0 and "Least SNR" in output and "jaxbf report here" in output
    assert [path.name for path in (tmp_path / "here").glob("[!.]*")] == ["results.nc"]
    write = page.write
    monkeypatch.setattr(page, "write", lambda *given: print("drawing") or write(*given))
    _, output = jaxbf_command(f"{SMALL} --check 0 --out here")
    assert output.index("Least SNR") < output.index("drawing")
    _, output = jaxbf_command(f"{SMALL} --check 0 --out here --no-report --trials 14")
    assert "report.html is from before this run" in output


def test_progress_names_what_is_compiled_and_counts_its_time():
    assert outlook(Compiling(["phase"], 3, 0, 1), 100, None) == "compiling phase"
    said = outlook(Compiling(["phase", "auto"], 20, 2, 5), 100, 0.1)
    assert said == "compiling phase, auto (shape 3 of 5); 0:00:40 left"


STOPPED = """
import signal, sys, threading
import jaxbf.__main__

def stop(*_):
    signal.raise_signal(signal.{signal})

class InImport:
    def find_spec(self, name, *_):
        if name == "{module}":
            try:
                stop()
            except BaseException:
                raise ImportError("initialization failed")

class InFinaliser:
    __del__ = stop

def unwound():
    try:
        stop()
    finally:
        print("in order")

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, InImport())
from jaxbf.study import document
document.bundled = lambda: ({action}, threading.Event().wait(60), print("went on"))
jaxbf.__main__.main()
"""


@pytest.mark.parametrize(
    ("signal", "module", "action", "output"),
    [
        ("SIGINT", "typer", "0", ""),
        ("SIGTERM", "jax", "__import__('jax')", ""),
        ("SIGINT", "", "InFinaliser() and 0", ""),
        ("SIGTERM", "", "unwound()", "in order\n"),
    ],
)
def test_a_stop_is_quiet_and_never_swallowed(signal, module, action, output):
    program = STOPPED.format(signal=signal, module=module, action=action)
    ended = subprocess.run([sys.executable, "-c", program, "list"], capture_output=True, text=True)
    assert (ended.returncode, ended.stdout, ended.stderr) == (130, output, "Stopped.\n")
