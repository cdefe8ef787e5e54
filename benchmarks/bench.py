"""Takes each measurement once, ours or a peer's, and describes the machine."""

import json
import os
import platform
import subprocess
import sys
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import psutil
from processes import measure

from copula_abp.model.sampler import diagnose

Run = dict[str, Any]
HERE = Path(__file__).parent
LIBRARIES = ["copula_abp", "numpy", "scipy", "pandas", "statsmodels", "emcee", "arviz-stats", "pyvinecopulib", "joblib"]


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _versions(peer: str, names: list[str], command: list[str]) -> dict[str, str]:
    """The versions that `command` prints, or nothing if the peer is missing."""
    try:
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        say(f"Notice: {peer} was not found, so comparisons with it are skipped. See --help for its set-up.")
        return {}
    return dict(zip(names, printed.split(), strict=True))


def _cpu_model() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.split(":", 1)[1].strip() for line in lines if line.startswith("model name")), platform.machine())


@dataclass
class Bench:
    """One invocation's settings, and the runs that its parts share."""

    folder: Path
    quick: bool
    numpyro_python: str
    study_out: Path | None
    runs: dict[tuple, Run] = field(default_factory=dict)

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def seeds(self, n: int) -> range:
        return range(1, self.size(n, 1) + 1)

    @cached_property
    def peers(self) -> dict[str, dict[str, str]]:
        """Each peer's versions, which are empty if it is missing."""
        r = 'for (name in c("brms", "rstan", "base")) cat(format(packageVersion(name)), "")'
        python = "from importlib.metadata import version; print(version('numpyro'), version('jax'))"
        return {
            "brms": _versions("brms", ["brms", "rstan", "R"], ["Rscript", "-e", r]),
            "numpyro": _versions("NumPyro", ["numpyro", "jax"], [self.numpyro_python, "-c", python]),
        }

    def machine(self) -> dict[str, Any]:
        return {
            "date": date.today().isoformat(),
            "quick": self.quick,
            "cpu": _cpu_model(),
            "cores": len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count(),
            "memory_gb": round(psutil.virtual_memory().total / 1e9, 1),
            "system": f"{platform.system()} {platform.machine()}",
            "python": platform.python_version(),
            "libraries": {name: version(name) for name in LIBRARIES},
            "peers": self.peers,
        }

    def _run(self, program: list[object], arguments: list[object], one_core: bool) -> Run:
        """Run a script that writes OUT.json and, if it is a peer's, its two chains to OUT.csv."""
        key = (*program, *arguments)
        if key not in self.runs:
            say("  " + " ".join(word.name if isinstance(word, Path) else str(word) for word in key[1:]))
            out = self.folder / f"run{len(self.runs)}"
            run = measure([*key, out], one_core) | json.loads(out.with_suffix(".json").read_text())
            if out.with_suffix(".csv").exists():
                draws = pd.read_csv(out.with_suffix(".csv"))
                ess, r_hat = zip(*(diagnose(draws[name].to_numpy().reshape(2, -1)) for name in draws), strict=True)
                run |= {"ess": min(ess), "r_hat": max(r_hat)}
                run |= {"means": draws.mean().to_dict(), "sds": draws.std().to_dict()}
            self.runs[key] = run
        return self.runs[key]

    def ours(self, task: str, *arguments: object, one_core: bool = True) -> Run:
        """One of the functions in tasks.py."""
        return self._run([sys.executable, HERE / "tasks.py"], [task, json.dumps(arguments)], one_core)

    def brms(self, model: str, data: Path, warmup: int, draws: int, seed: int) -> Run:
        return self._run(["Rscript", HERE / "peer_brms.R"], [model, data, warmup, draws, seed], True)

    def numpyro(self, data: Path, warmup: int, draws: int, seed: int) -> Run:
        return self._run([self.numpyro_python, HERE / "peer_numpyro.py"], [data, warmup, draws, seed], True)
