"""Time the product, and R's `marked` if it is installed, and print one table.

Usage: python benchmarks/speed.py [ROW ...] [--no-peers] [--data FOLDER]

The swift and stork data are other people's. Given a folder with swift.inp, stork.inp and sahel_rain.csv they
are used, and otherwise simulated studies of the same size stand in.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from workloads import WORKLOADS, Workload, write

HERE = Path(__file__).resolve().parent
CMR = str(Path(sys.executable).with_name("cmr"))
PEERS = {"ringing": ["markedTMB"], "covariates": ["markedTMB"], "abundance": ["marked"]}
PEERS |= {"sites": ["markedTMB"], "sites_covariates": ["markedTMB"]}
WHOLE_PROCESS = ("million", "longterm", "archipelago")
REPEATS = 7

# Each measurement has a process of its own, so that its peak memory is its own too.
WRITE = "import sys, workloads; workloads.write(*sys.argv[1:])"
TIME_FIT = """
import dataclasses, json, statistics, sys, time, warnings, cmrcore, cmrformats
warnings.simplefilter("ignore")
settings = json.load(open(sys.argv[1])) | ({"starts": 1} if sys.argv[2:] else {})
data = settings.pop("data")
histories, seconds = cmrformats.read_histories(data.pop("path"), **data), []
while len(seconds) < 4 or sum(seconds) < 6:
    fresh, began = dataclasses.replace(histories), time.perf_counter()
    neg2lnl = cmrcore.fit(fresh, **settings).models["neg2lnl"][0]
    seconds.append(time.perf_counter() - began)
print(neg2lnl, statistics.median(seconds[1:]))
"""
TIME_READ = """
import json, sys, time
from cmrformats import read_histories
data, began = json.load(open(sys.argv[1]))["data"], time.perf_counter()
records = read_histories(data.pop("path"), **data).records
print(records, time.perf_counter() - began)
"""


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def run(*command, cwd, environment=None):
    began = time.perf_counter()
    variables = os.environ | {"PYTHONPATH": str(HERE)} | (environment or {})
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen([*map(str, command)], cwd=cwd, env=variables, stdout=output, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, status
        output.seek(0), errors.seek(0)
        if status:
            sys.exit(f"{command[:2]} failed:\n{errors.read()}")
        return Run(seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3), output.read())


def last_numbers(found):
    return [float(word) for word in found.output.split()[-2:]]


def command_line(folder, *arguments, repeats=3):
    """The median whole process, and the -2 ln L of its models."""
    runs = [run(CMR, *arguments, "-o", "out", "--quiet", cwd=folder) for _ in range(repeats)]
    total = "import pandas; print(pandas.read_parquet('out/models.parquet')['neg2lnl'].sum())"
    neg2lnl = float(run(sys.executable, "-c", total, cwd=folder).output) if arguments[0] == "fit" else None
    return statistics.median(found.seconds for found in runs), max(found.megabytes for found in runs), neg2lnl


def against(peer, name, file, folder, seconds, neg2lnl, whole_process=False):
    found = run("Rscript", HERE / "peers.R", peer, name, file, cwd=folder)
    theirs, taken = last_numbers(found)
    taken = found.seconds if whole_process else taken
    # A peer that stops short of the maximum is no fault of ours; one that gets higher would be.
    if theirs < neg2lnl - 0.01 or (theirs > neg2lnl + 0.1 and not whole_process):
        sys.exit(f"{name}: -2 ln L is {neg2lnl:.4f} here and {theirs:.4f} in {peer}")
    ratio = f"{taken / seconds:,.1f} times"
    return f"{peer} {taken:.1f} s, {found.megabytes:.0f} MB, -2 ln L {theirs:.2f}: {ratio}"


def simulated(name, folder, options):
    workload = WORKLOADS[name]
    run(sys.executable, "-c", WRITE, name, folder, cwd=folder)
    remarks = []
    if name in WHOLE_PROCESS:
        seconds, megabytes, neg2lnl = command_line(folder, "fit", f"{name}.json")
    else:
        found = run(sys.executable, "-c", TIME_FIT, f"{name}.json", cwd=folder)
        (neg2lnl, seconds), megabytes = last_numbers(found), found.megabytes
    if workload.states:  # marked climbs from one start, so that is what is timed against it
        one = last_numbers(run(sys.executable, "-c", TIME_FIT, f"{name}.json", "one start", cwd=folder))[1]
        every = last_numbers(run(sys.executable, "-c", TIME_FIT, f"{name}.json", cwd=folder))[1]
        remarks.append(
            f"a fit from one start takes {one:.3g} s, and the default search {every / one:.1f} times that"
        )
        seconds = seconds if name in WHOLE_PROCESS else one
    if workload.neg2lnl and abs(neg2lnl - workload.neg2lnl) > 0.001:
        sys.exit(f"{name}: -2 ln L is {neg2lnl:.4f}, not {workload.neg2lnl}")
    peers = PEERS.get(name, []) if options.peers else []
    beside = "; ".join(
        [*(against(peer, name, f"{name}.inp", folder, seconds, neg2lnl) for peer in peers), *remarks]
    )
    timed = "process" if name in WHOLE_PROCESS else "fit"
    return f"{workload.animals:,} x {workload.occasions}", timed, seconds, megabytes, neg2lnl, beside


def reading(folder, options):
    run(sys.executable, "-c", WRITE, "million", folder, cwd=folder)
    runs = [run(sys.executable, "-c", TIME_READ, "million.json", cwd=folder) for _ in range(3)]
    records, seconds = sorted(map(last_numbers, runs))[1]
    return f"{records:,.0f} records", "read", seconds, max(found.megabytes for found in runs), None, ""


def small_study(name, animals, occasions, folder, options, **analysis):
    if options.data:
        shutil.copyfile(options.data / f"{name}.inp", folder / f"{name}.inp")
    else:
        write(name, folder, Workload(animals, occasions, {}))
    analysis["data"]["path"] = f"{name}.inp"
    (folder / f"{name}.json").write_text(json.dumps(analysis))
    size = f"{animals} x {occasions}" + ("" if options.data else ", simulated")
    return size, "process", *command_line(folder, "fit", f"{name}.json", repeats=REPEATS)


def swift(folder, options):
    shapes = ["~colony * time", "~colony + time", "~time", "~colony", "~1"]
    data, models = {"groups": {"colony": ["Poor", "Good"]}}, [{"Phi": shapes, "p": shapes}]
    row = small_study("swift", 128, 8, folder, options, data=data, models=models)
    if not options.peers:
        return *row, ""
    _, _, seconds, _, neg2lnl = row
    return *row, against("marked", "swift", "swift.inp", folder, seconds, neg2lnl, whole_process=True)


def stork(folder, options):
    if options.data:
        shutil.copyfile(options.data / "sahel_rain.csv", folder / "rain.csv")
    else:
        (folder / "rain.csv").write_text(
            "time,segou\n" + "".join(f"{1956 + t},{t * 7 % 17}\n" for t in range(17))
        )
    test = {"type": "covariate", "model": "time", "covariate": "segou", "permutations": 9999}
    settings = {"design_tables": ["rain.csv"], "models": [{"name": "time", "Phi": "~time"}], "tests": [test]}
    return *small_study("stork", 321, 17, folder, options, data={"begin_time": 1956}, **settings), ""


def anderson1994(folder, options):
    run(CMR, "example", "anderson1994", "study", cwd=folder)
    return "729 x 1,000", "process", *command_line(folder, "study", "study/anderson1994.yaml", repeats=1), ""


def first_run(folder, options, example="dipper"):
    run(CMR, "example", example, ".", cwd=folder)
    # Compiled code is looked for in each of these.
    empty = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME", "TMPDIR"), str(folder))
    found = run(CMR, "fit", f"{example}.yaml", cwd=folder, environment=empty)
    if not list(folder.glob("cmrcore/*.kernel")):
        sys.exit("first_run: nothing was compiled")
    return example, "process", found.seconds, found.megabytes, None, ""


def first_run_chain(folder, options):
    return first_run(folder, options, "sites")


def dipper(folder, options):
    """Beside the imports that it cannot avoid. The two take turns, so that both meet the same machine."""
    run(CMR, "example", "dipper", ".", cwd=folder)
    bare = sys.executable, "-c", "import numba, pandas, pyarrow.parquet, scipy.linalg"
    commands = (CMR, "fit", "dipper.yaml", "-o", "out"), bare
    runs = [[run(*command, cwd=folder) for command in commands] for _ in range(3 * REPEATS)]
    ours, imports = (statistics.median(found.seconds for found in own) for own in zip(*runs, strict=True))
    beside = f"the imports alone {imports:.3g} s: {ours / imports:.2f} times that"
    return "294 x 7", "process", ours, runs[0][0].megabytes, None, beside


def main():
    rows = reading, dipper, swift, stork, anderson1994, first_run, first_run_chain
    others = {row.__name__: row for row in rows}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"from: {', '.join([*WORKLOADS, *others])}")
    parser.add_argument("--no-peers", dest="peers", action="store_false")
    parser.add_argument("--data", type=lambda text: Path(text).resolve())
    options = parser.parse_args()
    probe = ["Rscript", "-e", "library(marked)"]
    if options.peers and (
        not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode
    ):
        print("R's marked is not installed, so no peer is timed.\n")
        options.peers = False
    run(CMR, "warmup", cwd=HERE)
    run(sys.executable, "-m", "compileall", "-q", "cmrcore", "formats", "cli", cwd=HERE.parent)
    print("| Workload | Size | Timed | Seconds | Peak MB | -2 ln L | Peer |\n|---|---|---|--:|--:|--:|---|")
    for name in options.rows or [*WORKLOADS, *others]:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            row = others[name](folder, options) if name in others else simulated(name, folder, options)
        size, timed, seconds, megabytes, neg2lnl, beside = row
        shown = "" if neg2lnl is None else f"{neg2lnl:.4f}"
        print(
            f"| `{name}` | {size} | {timed} | {seconds:.3g} | {megabytes:.0f} | {shown} | {beside} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
