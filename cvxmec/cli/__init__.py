"""The command line: arguments in, text out. Commands import what they need, so that --help is instant."""

from typing import Annotated

import typer

import cvxmec
from cvxmec.cli import benchmarking, comparing, interrupts, solving, studies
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
    *(
        solving.solve,
        comparing.compare,
        solving.export,
        solving.verify,
        benchmarking.bench,
        benchmarking.report,
    ),
    *(studies.sweep, studies.montecarlo, studies.reproduce, solving.example),
):
    app.command()(guarded(_command))


def main() -> None:
    interrupts.watch()
    keep_stdout_for_results()
    app(prog_name="cvxmec")
