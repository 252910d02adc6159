"""What the launchers run. RMark starts a process for each model, so imports wait until they are needed."""

import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from cmrcli.process import own_process
from cmrcore.support.messages import InputError, Note
from cmrformats.mark_output import signature

Arguments = dict[str, str]
_USAGE = "give the job and its listing, as in `i=mark001.inp o=mark001.out v=mark001.vcv`."


def mark() -> None:
    _as_process(fit_job)


def release() -> None:
    _as_process(release_job)


def _as_process(work: Callable[[Arguments], list[Note]]) -> None:
    from cmrcli.terminal import write_any_label

    write_any_label()
    with own_process():
        sys.exit(run(work, sys.argv[1:]))


def run(work: Callable[[Arguments], list[Note]], words: Sequence[str]) -> int:
    """RMark ignores the exit status: a refusal reaches the user through standard error and the listing."""
    if set(words) & {"-v", "--version", "-h", "--help"}:
        print(signature())
        return 0
    from cmrcli.terminal import compile_notice, print_error, print_notes

    arguments = _arguments(words)
    try:
        _check(arguments)
    except InputError as error:
        print_error(str(error))
        return 2
    try:
        with compile_notice():
            print_notes(work(arguments), quiet=True)
    except (InputError, OSError) as error:
        print_error(f"cmrcore: {error}")
        _refuse(arguments, str(error))
        return 2 if isinstance(error, InputError) else 1
    except Exception as error:
        _refuse(arguments, f"{type(error).__name__}: {error}")
        raise
    return 0


def _arguments(words: Sequence[str]) -> Arguments:
    """RMark does not quote its file names, so one with a space arrives in pieces."""
    line = re.sub(r"(?i) (batch|nocolor|noecho)\b(?= \w+=|$)", "", " ".join(words))
    pairs = re.findall(r"(?i)(?:^| )([iovr]|threads)=(.*?)(?= (?:[iovr]|threads|lines)=|$)", line)
    return {key.lower(): value for key, value in pairs}


def _check(arguments: Arguments) -> None:
    from cmrformats.output import check_distinct

    if not (arguments.get("i") and arguments.get("o")):
        raise InputError(f"{_USAGE} {signature()}")
    for key in arguments.keys() & {"o", "v"}:
        check_distinct(Path(arguments[key]), Path(arguments["i"]))


def _refuse(arguments: Arguments, reason: str) -> None:
    from cmrformats.mark_output.listing import refusal
    from cmrformats.output import write_whole

    try:
        write_whole(arguments["o"], refusal(reason))
    except (InputError, OSError):
        return  # the reason has been given, and is most likely this very failure


def fit_job(arguments: Arguments) -> list[Note]:
    from cmrcli.stand_in.answers import answer_job

    return answer_job(Path(arguments["i"]), Path(arguments["o"]), arguments.get("v"), _jobs(arguments))


def release_job(arguments: Arguments) -> list[Note]:
    from cmrcli.stand_in.answers import answer_release

    return answer_release(Path(arguments["i"]), Path(arguments["o"]))


def _jobs(arguments: Arguments) -> int:
    """As in MARK: 0 is every core, and -1 all but one."""
    from cmrcore.support.executors import available_cores

    text = arguments.get("threads", "1")
    if not re.fullmatch(r"-?[0-9]{1,6}", text):
        raise InputError(f"threads must be a whole number, not '{text}'.")
    return min(int(text), available_cores()) if int(text) > 0 else max(1, available_cores() + int(text))
