"""The commands: each parses its flags, calls the function of the same name, and prints."""

import gc
import os
import sys
import traceback
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

import queuecast
from queuecast import _process
from queuecast._flags import ASKING, CHANGES, COMPARING, CONFIG, FACTS, NEUTRAL, READING, REPORTING, with_flags
from queuecast._store_commands import ConfigFile, forget, verify
from queuecast.pipeline.core.addresses import redacted
from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.core.wording import escaped, printable

app = typer.Typer(
    help="From trace logs to capacity reports and what-if answers.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Sources = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="SOURCE...", help="Logs (files, folders, globs, or - for standard input), or one model (.toml)."
    ),
]
Logs = Annotated[
    list[str] | None, typer.Argument(metavar="LOG...", help="Files, folders, globs, or - for standard input.")
]
ModelFile = Annotated[str, typer.Argument(metavar="MODEL", help="A model file (.toml).")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
AllStations = Annotated[bool, typer.Option("--all-stations", help="Print every station, finding and warning.")]
_QUESTION = CONFIG | CHANGES | ASKING | FACTS | READING | NEUTRAL
_DEFAULT_FOLDER = "out"


def _output(metavar: str, help: str) -> Any:
    return typer.Option("-o", "--output", metavar=metavar, help=help, show_default=False)


Folder = Annotated[str | None, _output("DIR", "The folder to write to: by default the config's, or out.")]
Templates = Annotated[str | None, typer.Option(metavar="DIR", help="A folder with your own report.html.")]
Csv = Annotated[bool, typer.Option("--csv", help="Also write the tables as CSV.")]
Markdown = Annotated[bool, typer.Option("--markdown", help="Also write the summary as Markdown.")]


def _folder(output: str | None, options: dict[str, Any]) -> str:
    from queuecast._options import configured

    return output or configured(options, ()).output.path or _DEFAULT_FOLDER


def _show(result: "queuecast.Result", as_json: bool, folder: str = "", *, everything: bool = False) -> None:
    """`folder` is where its report was written, if one was."""
    if as_json:
        sys.stdout.buffer.write(result.to_json().encode())
        return
    from queuecast._console import console, say, show_excerpts
    from queuecast.reports.text.terminal import summary

    console().print(summary(result, everything=everything))
    show_excerpts(each.excerpt for each in result.warnings)
    if folder:
        say(f"Wrote {os.path.normpath(Path(folder) / 'report.html')}")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"queuecast {queuecast.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
@with_flags(_QUESTION | REPORTING)
def report(
    sources: Sources = None,
    output: Folder = None,
    templates: Templates = None,
    csv: Csv = False,
    markdown: Markdown = False,
    as_json: Json = False,
    all_stations: AllStations = False,
    *,
    options: dict[str, Any],
) -> None:
    """Write a capacity report: report.html and result.json. A saved result.json is rendered again."""
    folder = _folder(output, options)
    result = queuecast.report(
        sources, output=folder, templates=templates, csv=csv or None, markdown=markdown or None, **options
    )
    _show(result, as_json, folder, everything=all_stations)


@app.command()
@with_flags(_QUESTION)
def whatif(
    sources: Sources = None, as_json: Json = False, all_stations: AllStations = False, *, options: dict[str, Any]
) -> None:
    """Predict the effect of a change, beside the baseline."""
    _show(queuecast.whatif(sources, **options), as_json, everything=all_stations)


@app.command()
@with_flags(_QUESTION)
def size(
    sources: Sources = None,
    spare: Annotated[int | None, typer.Option(metavar="N", help="Add this many spare servers at each station.")] = None,
    hourly: Annotated[bool, typer.Option("--hourly", help="Also find a schedule by the hour.")] = False,
    as_json: Json = False,
    all_stations: AllStations = False,
    *,
    options: dict[str, Any],
) -> None:
    """Find the cheapest server counts that meet the objectives."""
    _show(queuecast.size(sources, spare=spare, hourly=hourly or None, **options), as_json, everything=all_stations)


@app.command()
@with_flags(COMPARING | CONFIG | ASKING | FACTS | READING | NEUTRAL | {"title": REPORTING["title"]})
def compare(
    before: Annotated[str | None, typer.Argument(metavar="BEFORE", help="A log: a file, a folder or a glob.")] = None,
    after: Annotated[str | None, typer.Argument(metavar="[AFTER]", help="A later log of the same system.")] = None,
    output: Folder = None,
    templates: Templates = None,
    csv: Csv = False,
    markdown: Markdown = False,
    as_json: Json = False,
    all_stations: AllStations = False,
    *,
    options: dict[str, Any],
) -> None:
    """Say what changed between two logs, or two periods of one, and what that did to the waiting."""
    folder = _folder(output, options)
    result = queuecast.compare(
        before, after, output=folder, templates=templates, csv=csv or None, markdown=markdown or None, **options
    )
    _show(result, as_json, folder, everything=all_stations)


@app.command()
@with_flags(CONFIG | FACTS | READING)
def inspect(
    logs: Logs = None,
    write_config: Annotated[
        str | None, typer.Option("-o", "--write-config", metavar="FILE", help="Write a starter config.")
    ] = None,
    as_json: Json = False,
    *,
    options: dict[str, Any],
) -> None:
    """Show how logs are read: format, columns, sample rows, counts and the structure found."""
    from queuecast._console import say, show_inspection

    inspection = queuecast.inspect(logs, write_config=write_config, **options)
    if as_json:
        sys.stdout.buffer.write(escaped(redacted(inspection.model_dump_json(indent=1))).encode() + b"\n")
    else:
        show_inspection(inspection)
        if write_config:
            say(f"Wrote {write_config}")
    # A starter config holds the question for the user to answer, so writing one is a success.
    if not write_config and (problem := next((each.problem for each in inspection.inputs if each.problem), None)):
        raise InputError(problem)


@app.command()
@with_flags(CONFIG | FACTS | READING | NEUTRAL)
def fit(
    logs: Logs = None,
    output: Annotated[str, _output("FILE", "The model file to write: by default model.toml.")] = "model.toml",
    *,
    options: dict[str, Any],
) -> None:
    """Estimate a model from logs, for editing."""
    from queuecast._console import show_model

    show_model(queuecast.fit(logs, output=output, **options), output)


@app.command()
@with_flags(CHANGES)
def simulate(
    model: ModelFile,
    output: Annotated[str, _output("FILE", "The log to write: .parquet, .csv or .csv.gz.")],
    jobs: Annotated[int | None, typer.Option(metavar="N", help="How many jobs: by default 100,000.")] = None,
    duration: Annotated[str | None, typer.Option(metavar="TIME", help="How long a period, such as 8h.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The seed of every random draw.")] = 0,
    *,
    options: dict[str, Any],
) -> None:
    """Write a synthetic log from a model."""
    from queuecast._console import say

    queuecast.simulate(model, output=output, jobs=jobs, duration=duration, seed=seed, **options)
    say(f"Wrote {output}")


@app.command()
def reduce(
    model: ModelFile,
    keep: Annotated[list[str], typer.Option(metavar="STATION", help="A station to keep. Repeat it for more.")],
    output: Annotated[str, _output("FILE", "The model file to write.")],
) -> None:
    """Replace all but some stations of a model by their equivalent (Norton's theorem)."""
    from queuecast._console import say, show_model
    from queuecast.pipeline.analyzers.closed import norton

    show_model(reduced := queuecast.reduce(queuecast.read_model(model), keep=keep, output=output), output)
    for note in norton.caveats(reduced):
        say(note.message)


@app.command()
def run(
    config: ConfigFile,
    as_json: Json = False,
    all_stations: AllStations = False,
) -> None:
    """A scheduled run: ingest what is new, report, and judge the objectives.

    Exits with 3 if an objective is missed, and with 4 if one cannot be judged.
    """
    outcome = queuecast.run(config)
    if outcome.result is None:
        print("Another run is using this store. This one did nothing.", file=sys.stderr)
    elif as_json or all_stations or outcome.exit_code or sys.stdout.isatty():
        _show(outcome.result, as_json, everything=all_stations)
    raise typer.Exit(outcome.exit_code)


app.command()(verify)
app.command()(forget)


def launch() -> None:
    """The command as a process of its own, which may settle things that a library must leave alone."""
    _process.settle()
    try:
        main()
    finally:
        gc.freeze()  # So that leaving does not inspect them all.


def main() -> None:
    _process.spell_out_missing_signs()
    with ExitStack() as stack:
        if sys.stderr.isatty():
            from queuecast._console import progress_bars

            stack.enter_context(progress_bars())
        try:
            app(prog_name="queuecast")
        except InputError as error:
            stack.close()
            print(f"Error: {printable(str(error))}", file=sys.stderr)
            sys.exit(2)
        except MemoryError:
            stack.close()
            print("Error: memory ran out. Allow more, or study less with --since or fewer files.", file=sys.stderr)
            sys.exit(2)
        except BrokenPipeError:  # Whoever was reading has seen enough.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except Exception:
            stack.close()
            print(printable(redacted(traceback.format_exc())), end="", file=sys.stderr)
            print(
                "This is a fault in Queuecast, not in your input. Please report it with the lines above.",
                file=sys.stderr,
            )
            sys.exit(1)
