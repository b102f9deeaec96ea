"""The `stochlit` command."""

import argparse
import importlib
import inspect
import io
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import stochlit
from stochlit.api import solve, validate, write_report
from stochlit.api.outcomes import simulation
from stochlit.cli.facts import facts_of, facts_text
from stochlit.cli.files import check_writable, has_policy, read_decision
from stochlit.core.checks import as_between, as_choice, as_count, describe
from stochlit.core.errors import InputError, SolverError
from stochlit.core.report import Report, Rows, as_text
from stochlit.core.results import decision_rows
from stochlit.core.run.settings import Run
from stochlit.core.run.workers import Workers
from stochlit.formats.atomic_write import as_file, write_all
from stochlit.formats.outcome_files import csv_pieces
from stochlit.formats.smps import read_smps
from stochlit.formats.text_files import inert, parse_number

__all__ = ["main"]

SUCCESS, NOT_SOLVED, BAD_INPUT = 0, 1, 2
CONNECT_SECONDS = 10


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(inert(message))


def _count(text: str) -> int:
    """A whole number, also written as 1e6."""
    number = parse_number(text)
    if number is None or not number.is_integer() or number < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number >= 1, got {describe(text)}")
    return int(number)


def _samples(text: str) -> int | str:
    return "all" if text.lower() == "all" else _count(text)


def _add_problem(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "paths", nargs="*", metavar="PATH", help="a folder of SMPS files, one of them, or all three"
    )
    command.add_argument("--example", metavar="NAME", help="a built-in problem, in place of PATH")
    command.add_argument("--maximize", action="store_true", help="for files that state no sense")


def _add_sampling(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--samples", type=_samples, metavar="N|all", help="a number of draws, or every scenario")
    add("--seed", type=int, metavar="S", help="makes the run repeatable")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show progress on standard error (default: in a terminal)",
    )
    add = command.add_mutually_exclusive_group().add_argument
    add("--workers", type=_count, metavar="W", help="a number of threads (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="stochlit",
        description="Solve a stochastic program, and certify the answer.",
        epilog="Exit status: 0 on success, 1 when not solved, 2 on bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"stochlit {stochlit.__version__}")
    commands = parser.add_subparsers(title="commands", required=True)

    def command(name: str, run: Callable[[argparse.Namespace], int]) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name, help=run.__doc__, description=run.__doc__, allow_abbrev=False
        )
        added.set_defaults(run=run)
        _add_problem(added)
        return added

    solving, validating = command("solve", _solve), command("validate", _validate)
    simulating, describing = command("simulate", _simulate), command("info", _info)
    for each in (solving, validating, describing):
        each.add_argument("--json", action="store_true", help="print strict JSON")
    add = solving.add_argument
    add("--method", default="auto", metavar="M", help="default: auto; `info` lists the others")
    add("--rtol", type=float, metavar="R", help="the relative accuracy to aim for")
    add("--time-limit", type=float, metavar="T", help="in seconds")
    add("--report", metavar="FILE.html", help="also write a page on the decision")
    add("--policy", metavar="FILE.json", help="also save the policy of a problem with many stages")
    simulating.add_argument("--out", metavar="FILE.csv", help="default: standard output")
    for each in (validating, simulating):
        each.add_argument(
            "--x", required=True, metavar="FILE", help="JSON, CSV or numbers; or a saved policy"
        )
    for each in (solving, validating):
        each.add_argument(
            "--confidence", type=float, default=0.95, metavar="C", help="default: 0.95"
        )
    for each in (solving, validating, simulating):
        _add_sampling(each)
    return parser


def _examples() -> dict[str, Callable[[], Any]]:
    """The functions in `stochlit.problems` that need no arguments and return a problem."""
    examples: dict[str, Callable[[], Any]] = {}
    for name in sorted(stochlit.problems.__all__):
        if not inspect.isfunction(build := getattr(stochlit.problems, name)):
            continue
        signature = inspect.signature(build)
        try:
            signature.bind()
        except TypeError:
            continue
        returned = signature.return_annotation
        if str(getattr(returned, "__name__", returned)).endswith("Problem"):
            examples[name.lower().replace("_", "-")] = build
    return examples


def _problem(options: argparse.Namespace) -> Any:
    if bool(options.paths) == (options.example is not None):
        raise InputError("give either PATH or --example NAME")
    if options.paths:
        return read_smps(options.paths, maximize=options.maximize or None)
    if options.maximize:
        raise InputError("--maximize is for SMPS files; an example has its own sense")
    examples = _examples()
    return examples[as_choice("--example", options.example.lower().replace("_", "-"), examples)]()


def _connect(address: str) -> Any:
    try:
        distributed = importlib.import_module("distributed")
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'stochlit[dask]'") from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler needs an address, such as tcp://host:8786")
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # each transport and each bad address has its own kind
        raise InputError(f"cannot reach a Dask scheduler at {describe(address)}: {error}") from None


@contextmanager
def _workers(options: argparse.Namespace) -> Iterator[Workers]:
    if options.scheduler is None:
        yield options.workers or 1
        return
    client = _connect(options.scheduler)
    try:
        try:
            answers = client.run(importlib.import_module, "stochlit")
        except ImportError as error:
            raise InputError(f"the cluster's workers cannot import stochlit: {error}") from None
        if not answers:
            _tell("warning", "the scheduler has no workers yet; tasks will wait for one")
        yield client
    finally:
        client.close()


def _sampling(options: argparse.Namespace) -> dict[str, Any]:
    return {
        "rng": None if options.seed is None else as_count("--seed", options.seed, 0),
        "samples": options.samples,
        "confidence": as_between("--confidence", getattr(options, "confidence", 0.95), 0, 1),
        "progress": options.progress,
    }


def _show(report: Report, options: argparse.Namespace, more: Rows | None = None) -> None:
    if options.json:
        print(json.dumps(report.to_dict(), allow_nan=False))
    else:
        print(*map(inert, as_text(report._rows() + (more or [])).split("\n")), sep="\n")


def _solve(options: argparse.Namespace) -> int:
    """find a decision, and certify it"""
    settings, problem = _sampling(options), _problem(options)
    settings |= {"rtol": options.rtol, "time_limit": options.time_limit}
    if options.report is not None and has_policy(problem):
        raise InputError("--report is not available for a problem with many stages; try `simulate`")
    if options.policy is not None:
        if not has_policy(problem):
            kind = type(problem).__name__
            raise InputError(f"--policy needs a problem with many stages, and this is a {kind}")
        check_writable(options.policy)
    with _workers(options) as workers:
        result = solve(problem, options.method, workers=workers, **settings)
        _show(result, options)
        if options.policy is not None:
            sys.stdout.flush()
            if result.policy is None:
                _tell("warning", f"the run found no policy, so {options.policy} was not written")
                return NOT_SOLVED
            result.policy.save(options.policy)
        if options.report is not None:
            sys.stdout.flush()
            name = options.example or Path(options.paths[0]).resolve().stem
            drawing = None if options.seed is None else options.seed + 1
            title = f"A decision for {inert(name)}"
            write_report(problem, result, options.report, title=title, rng=drawing, workers=workers)
    return SUCCESS if result.success else NOT_SOLVED


def _validate(options: argparse.Namespace) -> int:
    """say how good a given decision is"""
    settings, problem = _sampling(options), _problem(options)
    x = read_decision(problem, options.x)
    with _workers(options) as workers:
        certificate = validate(problem, x, workers=workers, **settings)
        first = x(0) if isinstance(x, stochlit.Policy) else x
        _show(certificate, options, decision_rows(first, getattr(problem, "names", None)))
    return SUCCESS


def _simulate(options: argparse.Namespace) -> int:
    """list what happens to a given decision in each scenario, as CSV"""
    settings, problem = _sampling(options), _problem(options)
    x = read_decision(problem, options.x)
    with _workers(options) as workers, Run(workers=workers, **settings).open() as run:
        pieces = csv_pieces(simulation(problem, x, None, run))
        if options.out is None:
            sys.stdout.writelines(pieces)
        else:
            write_all({as_file(options.out): pieces})
    return SUCCESS


def _info(options: argparse.Namespace) -> int:
    """describe a problem without solving it"""
    facts = facts_of(_problem(options))
    print(json.dumps(facts) if options.json else facts_text(facts))
    return SUCCESS


def _tell(kind: str, message: object) -> None:
    print(f"stochlit: {kind}: {inert(message)}", file=sys.stderr)


def _run(options: argparse.Namespace) -> int:
    try:
        status: int = options.run(options)
        sys.stdout.flush()
        return status
    except InputError as error:
        _tell("error", error)
        return BAD_INPUT
    except (SolverError, MemoryError) as error:
        _tell("not solved", str(error) or "out of memory")
    except KeyboardInterrupt:
        _tell("interrupted", "there is no result")
    except BrokenPipeError:
        # The reader has left, and Python would fail again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return NOT_SOLVED


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or the process's own, and return its exit status."""
    try:
        options = _parser().parse_args(argv)
    except SystemExit as stop:
        return BAD_INPUT if stop.code else SUCCESS
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may lack a name's letters
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
        return _run(options)
