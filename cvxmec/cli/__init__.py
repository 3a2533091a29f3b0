"""The command line: arguments in, text out. Commands import what they need, so that --help is instant."""

import io
import sys
from typing import Annotated

import typer

import cvxmec
from cvxmec.cli import benchmarking, solving, studies
from cvxmec.cli.terminal import guarded

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="Exit codes: 0 done, 1 not solved to tolerance, 2 bad input, 3 infeasible.",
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
    """Certified energy minimisation for cooling-aware, wireless-powered edge computing."""


for _command in (
    *(solving.solve, solving.compare, solving.verify, benchmarking.bench, benchmarking.report),
    *(studies.sweep, studies.montecarlo, studies.reproduce, solving.example),
):
    app.command()(guarded(_command))


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a console without Greek letters still gets the numbers
    app(prog_name="cvxmec")
