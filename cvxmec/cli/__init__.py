"""The command line: arguments in, text out. Commands import what they need, so that --help is instant."""

import atexit
import gc
from typing import Annotated

import typer

import cvxmec
from cvxmec.cli import (
    compare_command,
    explain_command,
    interrupts,
    solve_commands,
    study_commands,
    suite_commands,
)
from cvxmec.cli.terminal import guarded, keep_stdout_for_results

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="Exit codes: 0 done, 1 not solved to tolerance, 2 bad input, 3 infeasible, "
    "4 unbounded, 130 interrupted.",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"cvxmec {cvxmec.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Solve convex models of wireless-powered edge computing, and prove the answers."""


for _command in (
    *(solve_commands.solve, compare_command.compare, explain_command.explain),
    *(solve_commands.export, solve_commands.verify),
    *(suite_commands.bench, suite_commands.report),
    *(study_commands.sweep, study_commands.montecarlo, study_commands.reproduce, solve_commands.example),
):
    app.command()(guarded(_command))


def main() -> None:
    interrupts.watch()
    keep_stdout_for_results()
    atexit.register(gc.freeze)  # collecting all that Numba and CVXPY hold would be a sixth of a short command
    app(prog_name="cvxmec")
