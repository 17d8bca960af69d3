"""The commands and their options. The work is in other modules, which are slow to import."""

import functools
import gc
from collections.abc import Callable
from dataclasses import fields
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import click

from sgtransform import checks
from sgtransform.cli.session import Options, session
from sgtransform.errors import SGTransformError
from sgtransform.version import VERSION

F = TypeVar("F", bound=Callable[..., Any])


def _together(*decorators: Callable[[F], F]) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


class _Word(click.Choice[str]):
    """A choice that suggests the nearest word."""

    def __init__(self, *words: str) -> None:
        super().__init__(words, case_sensitive=False)

    def get_invalid_choice_message(self, value: Any, ctx: click.Context | None) -> str:
        return f"{value!r} is unknown. {checks.suggestion(str(value), self.choices)}"


def _size(context: click.Context, option: click.Parameter, value: str | None) -> int | None:
    from sgtransform.units import parse_bytes

    try:
        return None if value is None else parse_bytes("memory", value)
    except SGTransformError as error:
        raise click.BadParameter(str(error)) from None


BASIS = _Word("zappl", "original")
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
FORMAT = _Word("csv", "tsv", "npy", "parquet", "dakota", "tasgrid", "tasgrid-text")
table_format = click.option(
    "--format", type=FORMAT, help="The table's format. [default: by its name]"
)
reuse = click.option(
    "--reuse",
    metavar="STORE",
    help="Take values from this store of the same model on a smaller grid.",
)
job = click.argument("job", metavar="JOB.toml", type=FILE)
memory = click.option(
    "--memory",
    metavar="SIZE",
    callback=_size,
    help="The most data that one process holds, such as 2GiB.",
)
per_dimension = click.option(
    "--per-dimension",
    is_flag=True,
    help="Run one Dask graph per dimension, not two or three in all.",
)
scratch = click.option(
    "--scratch", metavar="FOLDER", help="Where intermediate arrays go. [default: in the result]"
)
fill = click.option(
    "--fill", is_flag=True, help="Choose values for failed or missing runs from the others."
)
smooth = click.option("--smooth", is_flag=True, help="Fit noisy values by least squares.")
questions = _together(
    click.option(
        "--quantile",
        metavar="SHARE",
        type=click.FloatRange(0, 1, min_open=True, max_open=True),
        multiple=True,
        help="Give this quantile. May be repeated. [default: 0.025, 0.5 and 0.975]",
    ),
    *(
        click.option(
            f"--{side}",
            metavar="[OUTPUT=]LIMIT",
            multiple=True,
            help=f"Give the probability of lying {side} this. May be repeated.",
        )
        for side in ("above", "below")
    ),
    click.option(
        "--samples", metavar="N", type=click.IntRange(1), help="Draw at least so many for those."
    ),
    click.option(
        "--test",
        metavar="TABLE",
        type=FILE,
        help="Measure the error on these runs, made elsewhere.",
    ),
    fill,
    smooth,
)
overwrite = click.option("--overwrite", is_flag=True, help="Start afresh, replacing what is there.")
workers = click.option(
    "--workers",
    metavar="N",
    type=click.IntRange(1),
    help="How many runs to make at once. [default: one on each core, thread or rank]",
)
talking = _together(
    click.option(
        "--log",
        metavar="FILE",
        type=click.Path(dir_okay=False, path_type=Path),
        help="Append progress lines to this file.",
    ),
    click.option("--quiet", "-q", is_flag=True, help="Show no progress."),
)
running = _together(
    memory,
    click.option(
        "--backend",
        type=_Word("local", "distributed", "mpi"),
        help="Threads, a Dask cluster, or MPI ranks. [default: local]",
    ),
    click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Join the Dask cluster at this address or scheduler file.",
    ),
    talking,
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(VERSION, prog_name="sgtransform")
def main() -> None:
    """From a model's values on a sparse grid to its basis coefficients.

    Running an interrupted command again resumes it.
    """


@main.command()
@job
@click.option(
    "--output", "-o", metavar="FOLDER", help="Where the results go. [default: JOB-results]"
)
@_together(workers, fill, smooth, reuse, per_dimension, scratch, overwrite, running)
def run(**arguments: Any) -> None:
    """Run the job's model, and print the statistics."""
    _dispatch("run_commands.run", arguments)


@main.command()
@job
@click.option(
    "--basis", type=BASIS, default="original", show_default=True, help="As in run, by default."
)
@click.option(
    "--outputs",
    type=click.IntRange(1),
    help="How many outputs the model has. [default: those named, or 1]",
)
@click.option(
    "--workers", type=click.IntRange(1), help="Plan for this many ranks or one-thread workers."
)
@_together(per_dimension, memory)
def plan(**arguments: Any) -> None:
    """Show the sizes, stages, memory and disk. Does no work."""
    _dispatch("store_commands.plan", arguments)


@main.command()
@job
@click.argument("store")
@_together(workers, reuse, overwrite, running)
def sample(**arguments: Any) -> None:
    """Evaluate the job's model on its grid, into STORE."""
    _dispatch("run_commands.sample", arguments)


@main.command()
@click.argument("store")
@click.argument("out")
@click.option(
    "--basis", type=BASIS, default="zappl", show_default=True, help="The coefficients' basis."
)
@_together(per_dimension, scratch, overwrite, running)
def transform(**arguments: Any) -> None:
    """Turn the values in STORE into coefficients in OUT."""
    _dispatch("store_commands.transform", arguments)


@main.command()
@click.argument("store")
@click.argument("out")
@click.option(
    "--basis", type=BASIS, help="The basis that STORE must hold. [default: whichever it does]"
)
@_together(per_dimension, scratch, overwrite, running)
def inverse(**arguments: Any) -> None:
    """Turn the coefficients in STORE into values in OUT."""
    _dispatch("store_commands.inverse", arguments)


@main.command()
@click.argument("store")
def info(**arguments: Any) -> None:
    """Describe STORE."""
    _dispatch("store_commands.info", arguments)


@main.command()
@click.argument("store")
@running
def verify(**arguments: Any) -> None:
    """Find missing, damaged and misplaced shards in STORE."""
    _dispatch("store_commands.verify", arguments)


@main.command()
@job
@click.argument("table")
@click.option(
    "--missing",
    metavar="STORE",
    help="Only the points that this store lacks. For a job that refines, its folder.",
)
@click.option(
    "--count", metavar="N", type=click.IntRange(1), help="For a job that refines: how many at most."
)
@_together(table_format, overwrite)
def points(**arguments: Any) -> None:
    """Write the job's points to TABLE, for an outside program."""
    _dispatch("export_commands.points", arguments)


@main.command("import")
@job
@click.argument("tables", metavar="TABLE...", nargs=-1, type=FILE)
@click.argument("store")
@click.option(
    "--values", metavar="FILE", type=FILE, help="Take the results from this file, row by row."
)
@click.option(
    "--failed",
    metavar="MARKER",
    multiple=True,
    help="A result, such as -9999, or a status word that marks a failed run. May be repeated.",
)
@click.option(
    "--repeat-tolerance",
    metavar="SHARE",
    type=click.FloatRange(0, 1),
    default=1e-9,
    show_default=True,
    help="How closely two results for one point must agree, relatively. The first is kept.",
)
@_together(overwrite, memory, talking)
def import_(**arguments: Any) -> None:
    """Add the runs in TABLE to STORE. The status is 0 once no point is missing."""
    if not arguments["tables"]:
        raise click.UsageError("Name at least one table, and then the store.")
    _dispatch("import_command.import_", arguments)


@main.command()
@click.argument("store")
@click.argument("table")
@_together(table_format, overwrite)
def export(**arguments: Any) -> None:
    """Write the values or coefficients in STORE to TABLE."""
    _dispatch("export_commands.export", arguments)


@main.command()
@click.argument("store")
@click.argument("table", type=FILE)
@click.option(
    "--output",
    "-o",
    metavar="TABLE",
    default="-",
    help="Where the predictions go. [default: standard output]",
)
@_together(table_format, scratch, overwrite, running)
def evaluate(**arguments: Any) -> None:
    """Predict the outputs at the points in TABLE."""
    _dispatch("export_commands.evaluate", arguments)


@main.command()
@click.argument("store")
@click.option("--json", "as_json", is_flag=True, help="Print the statistics as JSON.")
@_together(questions, scratch, running)
def stats(**arguments: Any) -> None:
    """Print moments, quantiles, probabilities and Sobol indices."""
    _dispatch("result_commands.stats", arguments)


@main.command()
@click.argument("store")
@click.argument("page", metavar="PAGE.html", type=click.Path(dir_okay=False, path_type=Path))
@_together(questions, scratch, overwrite, running)
def report(**arguments: Any) -> None:
    """Write the statistics and plots as one self-contained page."""
    _dispatch("result_commands.report", arguments)


def _dispatch(command: str, arguments: dict[str, Any]) -> None:
    module, _, function = command.partition(".")
    shared = {
        field.name: arguments.pop(field.name)
        for field in fields(Options)
        if field.name in arguments
    }
    with session(Options(**shared)) as current:
        getattr(_load(f"sgtransform.cli.{module}"), function)(current, **arguments)


@functools.cache
def _load(name: str) -> ModuleType:
    """What is imported stays for good. Looking for garbage in it would add a tenth to a command."""
    gc.disable()
    try:
        return import_module(name)
    finally:
        gc.freeze()
        gc.enable()
