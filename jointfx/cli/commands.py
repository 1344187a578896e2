"""The commands and their options. A command imports its code when it runs."""

import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from jointfx.cli.startup import import_numerical_libraries, importing
from jointfx.cli.streams import show_aside, show_result, showing_notes, write_result
from jointfx.output.plots import PLOT_FORMATS
from jointfx.version import __version__

Decorator = Callable[[Any], Any]


class NotBlank(click.ParamType):
    """An empty value is most often a shell variable that was never set, and must not pass for the default."""

    name = "text"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not str(value).strip():
            self.fail("it is empty.", param, ctx)
        return value


class NamedPath(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(TEXT.convert(value, param, ctx), param, ctx)


TEXT = NotBlank()
# Whether a path exists is left to its reader, which can name the cure.
FILE = NamedPath(readable=False, path_type=Path)
DATA = NamedPath(readable=False, allow_dash=True)
FOLDER = NamedPath(readable=False, file_okay=False, path_type=Path)


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


spec_argument = click.argument("spec", type=FILE)
data_option = click.option(
    "--data",
    type=DATA,
    metavar="FILE",
    help="In place of the spec's data; - is standard input. A folder stands in for all its files, by name.",
)
set_option = click.option(
    "--set", "overrides", multiple=True, metavar="KEY.PATH=VALUE", help="Change a key of the spec. May be repeated."
)
result_options = together(
    click.option(
        "--format",
        type=click.Choice(["table", "json", "csv"]),
        default="table",
        help="What to print. With json or csv, files are written only if a folder is named.",
    ),
    click.option("--explain", is_flag=True, help="Add the legend and the diagnostics to an analysis's tables."),
    click.option("--no-report", is_flag=True, help="Write no report and no plots."),
    click.option(
        "--plot-format",
        "plot_formats",
        type=click.Choice(PLOT_FORMATS),
        multiple=True,
        help="Default: svg. May be repeated.",
    ),
    click.option("--quiet", "-q", is_flag=True, help="No progress or notes. Warnings are still shown."),
)
run_options = together(
    click.option(
        "--draws",
        type=TEXT,
        metavar="N",
        help="Bootstrap draws; 0 for none. In analyze, N for each imputation; else for each trial.",
    ),
    click.option("--seed", type=TEXT, metavar="N", help="Seed of all random numbers."),
    set_option,
    click.option("--out", type=FOLDER, metavar="DIR", help="Default: the spec's output, else results/<spec name>."),
    result_options,
    click.option("--jobs", "-j", type=click.IntRange(1), metavar="N", help="Threads. Default: all allowed cores."),
    click.option(
        "--shard", metavar="I/N|auto", help="Do part I of N, for `jointfx merge`; auto reads the Slurm array."
    ),
    click.option("--scheduler", metavar="ADDRESS_OR_FILE", help="Run on an existing Dask cluster."),
)
simulation_options = together(
    # Plain digits, because 100,200 could be one size or two.
    click.option(
        "--n", type=int, multiple=True, metavar="N", help="Participants in a trial. Repeat for several sizes."
    ),
    click.option("--clusters", type=int, multiple=True, metavar="N", help="The same for a trial of clusters."),
    click.option("--replicates", type=TEXT, metavar="N", help="Simulated trials in each scenario."),
    click.option("--save-replicates", is_flag=True, help="Write every trial's estimates to replicates.csv."),
    click.option("--save-trial", is_flag=True, help="Write one simulated trial to trial.csv."),
)
# Options that are short for --set, and their keys.
SIMULATION_KEYS = {name: name for name in ("n", "clusters", "replicates", "save_replicates", "save_trial")}
SPEC_KEYS = {
    "analyze": {"seed": "seed", "draws": "bootstrap.draws", "save_draws": "bootstrap.save"},
    "simulate": {"seed": "seed", "draws": "bootstrap.draws", **SIMULATION_KEYS},
    "stress": {
        "seed": "seed",
        **{name: f"stress.{name}" for name in ("draws", "comparison", "own_estimators", *SIMULATION_KEYS)},
    },
}


class InOrderOfUse(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(cls=InOrderOfUse, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="%(prog)s %(version)s")
def jointfx() -> None:
    """Estimate a randomized trial's effect on its primary endpoint more precisely, with the help of secondary ones.

    \b
    Start with:  jointfx init trial.csv > trial.yaml
    Exit status: 0 done, 1 could not finish, 2 bad input, 130 interrupted.
    """


@jointfx.command()
@click.argument("data", type=DATA, nargs=-1, required=True)
@click.option("--sheet", metavar="NAME", help="A workbook's sheet, or one of a file's data sets.")
@click.option("--delimiter", metavar="CHAR", help="Between the fields of a text table. Default: detected.")
@click.option("--decimal", metavar="CHAR", help="The decimal mark. Default: detected.")
@click.option("--encoding", metavar="NAME", help="Such as cp1252. Default: detected.")
def init(data: tuple[str, ...], **dialect: str | None) -> None:
    """Print a commented starter spec for a trial's files.

    DATA is the trial's table, or several, such as ADSL and other ADaM files; - is standard input.
    """
    from jointfx.io.starter import starter_spec

    write_result(starter_spec(*data, **dialect))


@jointfx.command()
@spec_argument
@data_option
@set_option
def check(spec: Path, data: str | None, overrides: tuple[str, ...]) -> None:
    """Validate a spec and show how its data are read.

    SPEC is an analysis spec. No effect is shown, but a little of a long analysis is run, to time it.
    """
    from jointfx.io.read import load_analysis, read_study
    from jointfx.output.check import print_check
    from jointfx.output.terminal import print_warnings

    study, resolved = read_study(load_analysis(spec, overrides, data), data)
    with showing_notes(quiet=False):
        show_result(lambda console: print_check(study, resolved, console))
    show_aside(lambda console: print_warnings(study.warnings, console))


@jointfx.command()
@spec_argument
@data_option
@run_options
@click.option("--save-draws", is_flag=True, help="Write the bootstrap and posterior draws as CSV.")
def analyze(**options: Any) -> None:
    """Estimate the treatment effect.

    SPEC is a YAML file that names the data, the treatment and the endpoints.

    With missing values, --draws and super_learner.repeats count for each imputation: --draws 500 with the usual 20
    imputations is 10,000 draws. By default, imputations share 10,000 draws and 200 repeats. `jointfx check SPEC` gives
    the total work and the time to expect.
    """
    _run("analyze", **options)


@jointfx.command()
@spec_argument
@data_option
@simulation_options
@click.option("--comparison", metavar="NAME", help="Which of the spec's `comparisons` to imitate.")
@click.option("--own-estimators", is_flag=True, help="Test only the spec's estimators, and add none.")
@run_options
def stress(**options: Any) -> None:
    """Test the estimators on simulated trials like yours.

    SPEC is an analysis spec. Without --out, files go to the folder `stress` inside that of the analysis.
    """
    _run("stress", **options)


@jointfx.command()
@spec_argument
@simulation_options
@run_options
def simulate(**options: Any) -> None:
    """Measure bias, coverage and power in stated scenarios.

    SPEC is a simulation spec.
    """
    _run("simulate", **options)


@jointfx.command()
@click.argument("folder", type=FOLDER, metavar="DIR")
@click.option("--spec", type=FILE, metavar="FILE", help="The shards' spec, if it has moved.")
@click.option("--data", type=DATA, metavar="FILE", help="Their data, if they have moved or came from standard input.")
@result_options
def merge(folder: Path, spec: Path | None, data: str | None, no_report: bool, quiet: bool, **shown: Any) -> None:
    """Combine the shards of a run.

    DIR is the output folder of runs with --shard, and receives the results. The spec and the data are read again,
    and must not have changed.
    """
    from jointfx.cli.running import merge_shards

    with showing_notes(quiet):
        merge_shards(folder, spec, data, report=not no_report, **shown)


@jointfx.command()
@click.argument("path", type=FILE, metavar="DIR_OR_JSON")
@click.option("--out", type=FOLDER, metavar="DIR", help="For the report and the plots. Default: beside the results.")
@result_options
def report(
    path: Path, out: Path | None, format: str, explain: bool, no_report: bool, plot_formats: tuple[str], quiet: bool
) -> None:
    """Show saved results, and rewrite their report and plots.

    DIR_OR_JSON is a results.json or its folder, from any release. No data are needed, and no other file changes.
    """
    from jointfx.cli.running import deliver
    from jointfx.output.files import open_results, save_report, showing

    with showing_notes(quiet):
        results, folder = open_results(path), out or (path if path.is_dir() else path.parent)
        saved = [] if no_report or (format != "table" and not out) else save_report(results, folder, plot_formats)
        with showing(results):
            deliver(results, None, format, report=False, explain=explain)
        if saved:
            logging.getLogger("jointfx").info("Saved in %s: %s", folder, ", ".join(file.name for file in saved))


@jointfx.command("compile")
@click.option("-q", "--quiet", is_flag=True, help="Print only errors.")
def compile_(quiet: bool) -> None:
    """Compile every numerical routine now.

    A run otherwise compiles those that it needs, once. Use this for an image, or before a job array, as the user and on
    the type of processor that will run the jobs.
    """
    from jointfx.models.kernels.compiled import cache_folder
    from jointfx.workflows.compile import compile_kernels

    log = logging.getLogger("jointfx")
    with showing_notes(quiet):
        for step in compile_kernels():
            log.info("Compiling for %s.", step)
        log.info("All routines are ready in %s", cache_folder())


@jointfx.command()
@click.argument("name", type=click.Choice(["analysis", "simulation", "results"]))
def schema(name: str) -> None:
    """Print the JSON Schema of a spec or of results.json."""
    from jointfx.output.formats import schema_text

    write_result(schema_text(name))


def _run(command: Any, spec: Path, overrides: tuple[str, ...], **options: Any) -> None:
    with importing():
        import_numerical_libraries()
        from jointfx.cli.running import Options, run_command

    if options["plot_formats"] and (options["shard"] or options["no_report"]):
        raise click.UsageError("--no-report and --shard draw no plot. Leave out --plot-format, or give it to `merge`.")
    for name, key in SPEC_KEYS[command].items():
        value = options.pop(name)
        if value is not None and value is not False and value != ():
            overrides += (f"{key}={json.dumps(value) if name == 'comparison' else _as_yaml(value)}",)
    with showing_notes(options["quiet"]):
        run_command(command, spec, overrides, Options(**options))


def _as_yaml(value: bool | str | tuple[int, ...]) -> str:
    """Numbers stay as typed, so that they are read and checked as in a spec."""
    if isinstance(value, tuple):
        return str(list(value))
    return "true" if value is True else str(value)
