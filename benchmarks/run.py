"""Makes the tables in results/benchmarks: python benchmarks/run.py [PART ...]

Run it on a quiet Linux or macOS machine, with the development environment (which has psutil). A missing peer is
skipped. To set the peers up on Debian:

    sudo apt-get install r-cran-brms libboost-dev
    sudo mkdir -p /usr/lib/R/site-library/BH/include
    sudo ln -s /usr/include/boost /usr/lib/R/site-library/BH/include/boost
    python -m venv ~/numpyro-venv && ~/numpyro-venv/bin/pip install numpyro
    export NUMPYRO_PYTHON=~/numpyro-venv/bin/python

brms compiles its three models on first use, and keeps them in R's cache folder (~/.cache/R/copula_abp). The study
reads the doping case from the folder in COPULA_ABP_DATA, or else downloads it.

Each measurement is a fresh process with one BLAS thread. On Linux, those with one job are pinned to one core.
Columns: `value` is the measure, and for a time it is the call alone unless it says "whole process". brms's time is
Stan's own clock for warm-up and sampling. `wall_seconds`, `cpu_seconds` and `peak_mb` are those of the whole process,
with its children. `ess` is the bulk ESS of the worst parameter, by arviz-stats. Over several `runs`, each column is
the median, but `r_hat` and `peak_mb` are the largest. `brms` and `numpyro` hold a peer's posterior mean beside ours.
"""

import argparse
import json
import operator
import os
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean, median
from typing import Any

import pandas as pd
import tasks
from bench import Bench, Run, say
from processes import measure

Row = dict[str, Any]
Rows = Iterator[Row]
OUT = Path(__file__).parent.parent / "results" / "benchmarks"
COMMAND = Path(sysconfig.get_path("scripts")) / "copula-abp"
SUMMARIES = {"wall_seconds": median, "cpu_seconds": median, "peak_mb": max, "ess": median, "r_hat": max}
COLUMNS = ["measure", "value", "unit", "target", "met", *SUMMARIES, "runs", "brms", "numpyro", "note"]
SIGNS = {"<": operator.lt, "<=": operator.le, ">=": operator.ge}


def row(name: str, value: float, unit: str, target: str = "", **more: Any) -> Row:
    """A line of a table. A target is a sign and a number, as in ">= 30"."""
    if target:
        sign, bound = target.split()
        more |= {"target": target, "met": SIGNS[sign](value, float(bound))}
    return {"measure": name, "value": value, "unit": unit} | more


def timed(name: str, runs: list[Run], target: str = "", clock: str = "seconds") -> Row:
    """The median time of some runs, with what else is known of them."""
    more = {key: summary(run[key] for run in runs) for key, summary in SUMMARIES.items() if key in runs[0]}
    seconds = median(run[clock] for run in runs)
    return row(name, seconds, "s", target, **more, runs=len(runs), note=runs[0].get("note"))


def skipped(name: str, peer: str) -> Row:
    return {"measure": name, "note": f"skipped: {peer} was not found"}


def middle(runs: list[Run], key: str = "seconds") -> float:
    return median(run[key] for run in runs)


def ess_rate(runs: list[Run]) -> float:
    return median(run["ess"] / run["seconds"] for run in runs)


def agreement(name: str, ours: list[Run], prefix: str, peers: dict[str, list[Run]], target: str) -> Rows:
    """Our posterior means beside the peers', to show that the models are the same."""
    gaps: dict[str, list[float]] = {peer: [] for peer in peers}
    for key in [key.removeprefix(prefix) for key in ours[0]["means"] if key.startswith(prefix)]:
        mean = fmean(run["means"][prefix + key] for run in ours)
        theirs = {peer: fmean(run["means"][key] for run in runs) for peer, runs in peers.items()}
        yield row(f"{name}: posterior mean of {key}", mean, "") | theirs
        for peer, runs in peers.items():
            gaps[peer].append(abs(mean - theirs[peer]) / fmean(run["sds"][key] for run in runs))
    for peer in peers:
        yield row(f"{name}: largest gap to {peer}'s means", max(gaps[peer]), "posterior SD", target)


def paper(bench: Bench) -> Rows:
    chains = (tasks.SCENARIO, bench.size(2500, 150), bench.size(2500, 150))  # half of 5,000 iterations are warm-up
    margin = [bench.ours("mixture_margin", 500, seed) for seed in bench.seeds(7)]
    yield timed("mixture margin: ours", margin)
    yield row("mixture margin: ours, ESS per second", ess_rate(margin), "1/s")
    peers = {}
    if bench.peers["brms"]:
        peers["brms"] = [bench.brms("mixture", *chains, seed) for seed in bench.seeds(3)]
    if bench.peers["numpyro"]:
        peers["numpyro"] = [bench.numpyro(*chains, seed) for seed in bench.seeds(3)]
    for peer, target in [("brms", ">= 30"), ("numpyro", ">= 15")]:
        name = f"mixture margin: ESS per second, ours over {peer}"
        if peer not in peers:
            yield skipped(name, peer)
            continue
        yield timed(f"mixture margin: {peer}", peers[peer])
        yield row(f"mixture margin: {peer}, ESS per second", ess_rate(peers[peer]), "1/s")
        yield row(f"mixture margin: {peer}, largest R-hat", max(run["r_hat"] for run in peers[peer]), "", "< 1.05")
        yield row(name, ess_rate(margin) / ess_rate(peers[peer]), "times", target)
    yield from agreement("mixture margin", margin, "", peers, "<= 0.15")

    fits = [bench.ours("paper_fit", 500, seed) for seed in bench.seeds(7)]
    yield timed("whole fit: ours", fits)
    yield timed("whole fit: ours, whole process", fits, clock="wall_seconds")
    yield row("whole fit: lowest ESS of any run", min(run["ess"] for run in fits), "draws", ">= 400")
    if "brms" not in peers:
        yield skipped("whole fit: speed-up over brms", "brms")
        return
    normal = [bench.brms("normal", *chains, seed) for seed in bench.seeds(3)]
    both = middle(normal) + middle(peers["brms"])
    yield timed("normal margin: brms", normal)
    yield row("both margins: brms", both, "s")
    yield row("whole fit: speed-up over brms", both / middle(fits), "times", ">= 20")
    yield row("whole fit: speed-up over brms, with our imports", both / middle(fits, "wall_seconds"), "times", ">= 20")
    yield from agreement("normal margin", fits, "HGB.", {"brms": normal}, "<= 0.15")


def mixed(bench: Bench) -> Rows:
    athletes = bench.size(1000, 20)
    for name in ["gaussian"] if bench.quick else ["gaussian", "mixture-clayton"]:
        runs = [bench.ours("default_fit", name, athletes, seed) for seed in bench.seeds(5)]
        yield timed(f"default fit, {athletes:,} athletes x 10 simulated from {name}", runs, "< 60")
        yield row(
            f"default fit, {name}: slowest of {len(runs)} seeds", max(run["seconds"] for run in runs), "s", "< 60"
        )
    ours = [bench.ours("mixed_fit", athletes, seed) for seed in bench.seeds(3)]
    yield timed(f"one normal marker, {athletes:,} athletes x 10: ours", ours)
    if not bench.peers["brms"]:
        yield skipped("one normal marker: speed-up over brms", "brms")
        return
    data = bench.folder / "cohort.csv"
    tasks.standard_cohort(athletes).to_csv(data, index=False)
    brms = bench.brms("mixed", data, bench.size(500, 150), bench.size(1000, 300), 1)
    warmup = brms["warmup_seconds"]
    same_ess = warmup + (brms["seconds"] - warmup) * middle(ours, "ess") / brms["ess"]
    yield timed("one normal marker: brms, as run", [brms])
    yield row("one normal marker: brms, warm-up", warmup, "s")
    yield row("one normal marker: brms, ESS as run", brms["ess"], "draws", ">= 100", note="less is too rough to scale")
    yield row("one normal marker: brms, to our ESS", same_ess, "s", note="warm-up once, sampling scaled by ESS")
    yield row("one normal marker: speed-up over brms", same_ess / middle(ours), "times", ">= 5")
    # An ESS of 100 leaves a Monte Carlo error of 0.1 SD.
    yield from agreement("one normal marker", ours, "y.", {"brms": [brms]}, "<= 0.3")


def _squad(bench: Bench, name: str, athletes: int) -> Run:
    return bench.ours("screening", name, athletes, 10, 2, one_core=False)


def _costs(bench: Bench, title: str, cases: list[tuple[str, int]], total: int, target: str) -> Rows:
    """The cost per reading of two (population, length of passport) cases, with equally many readings, on one core."""
    costs = []
    for name, length in cases:
        run = bench.ours("screening", name, total // length, length, 1)
        costs.append(1000 * run["seconds"] / total)
        line = timed(f"cost per reading, {name}, {total // length} athletes x {length}", [run])
        yield line | {"value": costs[-1], "unit": "ms"}
    yield row(title, costs[1] / costs[0], "times", target)


def screen(bench: Bench) -> Rows:
    athletes, long = bench.size(1000, 3), bench.size(100, 20)
    for name, target in [("default", "< 60"), ("mixture-clayton", "< 300")]:
        yield timed(f"{10 * athletes:,} readings, {name}, 2 jobs", [_squad(bench, name, athletes)], target)
        title = f"history of {long} over 10, {name}"
        yield from _costs(bench, title, [(name, 10), (name, long)], bench.size(1000, 20), "<= 1.5")
    for two, four in [("gaussian-2", "gaussian-4"), ("mixture-clayton", "vine-4")]:
        title = f"four markers over two, {four} over {two}"
        yield from _costs(bench, title, [(two, 10), (four, 10)], bench.size(300, 20), "<= 10")


def _growth(name: str, size: int, unit: str, base: list[Run], tenfold: list[Run]) -> Rows:
    yield timed(f"{name}: {size:,} {unit}", base)
    yield timed(f"{name}: {10 * size:,} {unit}", tenfold)
    yield row(f"{name}: time, {10 * size:,} over {size:,} {unit}", middle(tenfold) / middle(base), "times", "<= 12")
    yield row(f"{name}: peak memory, {10 * size:,} {unit}", max(run["peak_mb"] for run in tenfold), "MB", "< 2000")


def _screening_growth(bench: Bench, name: str, athletes: int) -> Rows:
    base, tenfold = ([_squad(bench, name, n)] for n in (athletes, 10 * athletes))
    yield from _growth(f"screening, {name}", 10 * athletes, "readings", base, tenfold)


def scale(bench: Bench) -> Rows:
    rows, athletes = 500, bench.size(1000, 20)
    for name, task in [("mixture margin", "mixture_margin"), ("whole fit", "paper_fit")]:
        base, tenfold = ([bench.ours(task, n, seed) for seed in bench.seeds(7)] for n in (rows, 10 * rows))
        yield from _growth(name, rows, "single readings", base, tenfold)
    base, tenfold = ([bench.ours("default_fit", "gaussian", n, 1)] for n in (athletes, 10 * athletes))
    yield from _growth("default fit", athletes, "athletes x 10", base, tenfold)
    yield from _screening_growth(bench, "default", bench.size(1000, 3))


def scale_mixture(bench: Bench) -> Rows:
    yield from _screening_growth(bench, "mixture-clayton", bench.size(1000, 1))


def study(bench: Bench) -> Rows:
    replicates, folder = bench.size(100, 2), bench.study_out or bench.folder / "study"
    run = measure([COMMAND, "study", "--replicates", replicates, "--jobs", 2, "--out", folder])
    yield timed(f"study of {replicates} replicates, 2 jobs, whole process", [run], "< 600", "wall_seconds")


def startup(bench: Bench) -> Rows:
    passport = bench.folder / "passport.csv"
    tasks.cohort("default", 1, 13).round({"HGB": 1, "OFF": 1}).to_csv(passport, index=False)
    commands = [("--help", ["--help"], "< 0.3"), ("one passport of 13 readings", ["screen", passport], "< 3")]
    for name, arguments, target in commands:
        runs = [measure([COMMAND, *arguments]) for _ in range(bench.size(5, 1))]
        yield timed(f"{name}, whole process", runs, target, "wall_seconds")


PARTS = {f.__name__.replace("_", "-"): f for f in (startup, paper, mixed, screen, study, scale, scale_mixture)}


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to try the harness; needs --out")
    parser.add_argument("--out", type=Path, metavar="DIR", help="(default: results/benchmarks)")
    parser.add_argument("--study-out", type=Path, metavar="DIR", help="keep the study's files in this empty folder")
    parser.add_argument(
        "--numpyro-python",
        default=os.environ.get("NUMPYRO_PYTHON", sys.executable),
        metavar="PYTHON",
        help="an interpreter that has NumPyro (default: NUMPYRO_PYTHON, or else this one)",
    )
    options = parser.parse_intermixed_args()
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"There is no part {unknown[0]}. Choose from {', '.join(PARTS)}.")
    if options.quick and not options.out:
        parser.error("--quick needs --out, so that it does not overwrite the real results.")
    if options.study_out and any(options.study_out.glob("*")):
        parser.error("--study-out must be empty: a study that resumes would be timed only in part.")
    return options


def main() -> int:
    options = _options()
    out, failed = options.out or OUT, False
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options.quick, options.numpyro_python, options.study_out)
        (out / "machine.json").write_text(json.dumps(bench.machine(), indent=2) + "\n")
        for part in options.parts or PARTS:
            say(part)
            try:
                table = pd.DataFrame(PARTS[part](bench), columns=COLUMNS)
            except subprocess.CalledProcessError as error:  # the other parts are still worth their time
                say(f"{part} failed, and its table was not written: {error}")
                failed = True
                continue
            if options.quick:
                table["met"] = None  # the targets hold for the full sizes
            table.to_csv(out / f"{part}.csv", index=False, float_format="%.5g")
            print(table[COLUMNS[:5]].to_string(index=False, na_rep="", float_format="{:.4g}".format), flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
