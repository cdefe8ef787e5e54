"""Our side of one measurement: python tasks.py TASK ARGUMENTS_AS_JSON OUT

Writes OUT.json. Its `seconds` covers the call alone, without imports or the making of data. Each task imports only
what it uses, since the whole process is timed too.
"""

import json
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import copula_abp as abp

Result = dict[str, Any]
SCENARIO = Path(__file__).parent.parent / "tests" / "data" / "scenario_500.csv"


def population(name: str) -> Any:
    """The default population, "gaussian-2" or "gaussian-4" (alike but for the number of markers), or an example."""
    from copula_abp.evaluation.examples import example_population

    if name == "default":
        return abp.default_population()
    if name.startswith("gaussian-"):
        rows = [("HGB", 15, 0.8, 0.6), ("OFF", 90, 12, 9), ("PLT", 250, 45, 25), ("MCV", 90, 4, 1.5)][: int(name[-1])]
        mean, between, within = ({row[0]: row[k] for row in rows} for k in (1, 2, 3))
        return abp.from_moments(mean, between, within, tau=0.35, level_correlation=0.6)
    return example_population(name)


def cohort(name: str, athletes: int, readings: int) -> pd.DataFrame:
    """Simulated clean athletes, of both sexes where the population tells them apart."""
    covariates = {"sex": np.resize(["F", "M"], athletes)} if name == "default" else {}
    return abp.simulate(population(name), athletes, readings, **covariates)


def standard_cohort(athletes: int) -> pd.DataFrame:
    """One marker with mean 0 and SD 1, on which our default priors are the t(3, 0, 2.5) that brms is given."""
    frame = abp.simulate(abp.from_moments({"y": 0}, {"y": 0.8}, {"y": 0.6}, variability=0), athletes, 10)
    return frame.assign(y=(frame.y - frame.y.mean()) / frame.y.std(ddof=0))[["athlete", "y"]]


def _controls(rows: int) -> pd.DataFrame:
    if rows == 500:
        return pd.read_csv(SCENARIO)
    from copula_abp.evaluation.scenario import scenario_population

    return abp.simulate(scenario_population(), rows)[["HGB", "OFF"]]


def _paper_margins() -> dict[str, Any]:
    means = {f"mu{k}": abp.NormalPrior(70 + 10 * k, 10) for k in (1, 2, 3)}
    sds = {f"sigma{k}": abp.HalfTPrior(3, 0, 8.9) for k in (1, 2, 3)}
    return {
        "HGB": abp.Normal({"mu": abp.StudentPrior(3, 15.8, 2.5), "sigma": abp.HalfTPrior(3, 0, 2.5)}),
        "OFF": abp.Mixture(3, means | sds | {"weights": abp.DirichletPrior([1, 1, 1])}),
    }


def mixture_margin(rows: int, seed: int) -> Result:
    """The paper's OFF margin, from the search for starting values to the convergence checks."""
    from copula_abp.model.margins import MarginTarget, sample_margin
    from copula_abp.model.sampler import find_mode

    y, family = _controls(rows).OFF.to_numpy(), _paper_margins()["OFF"]
    start = time.perf_counter()
    target = MarginTarget(family, y, np.empty((rows, 0)))
    margin, diagnostics = sample_margin(target, find_mode(target, target.start), (), 1000, np.random.default_rng(seed))
    seconds = time.perf_counter() - start
    ess, r_hat = np.array(list(diagnostics.values())).T
    means = {name: draws.mean() for name, draws in margin.named(()).items()}
    return {"seconds": seconds, "ess": ess.min(), "r_hat": r_hat.max(), "means": means}


def _timed_fit(controls: pd.DataFrame, **options: Any) -> Result:
    fit = abp.fit  # loads its module
    start = time.perf_counter()
    fitted = fit(controls, **options)
    seconds = time.perf_counter() - start
    summary = fitted.summary()
    return {
        "seconds": seconds,
        "ess": float(summary.ess_bulk.min()),
        "r_hat": float(summary.r_hat.max()),
        "means": summary["mean"].to_dict(),
        "note": ", ".join([*fitted.margins.values(), *fitted.copulas.values()]),
    }


def paper_fit(rows: int, seed: int) -> Result:
    """The paper's model with its priors, copula included."""
    return _timed_fit(_controls(rows), margins=_paper_margins(), copula="survival-clayton", seed=seed)


def mixed_fit(athletes: int, seed: int) -> Result:
    """The model that brms writes as y ~ 1 + (1 | athlete)."""
    return _timed_fit(standard_cohort(athletes), markers=["y"], margins="normal", variability="common", seed=seed)


def default_fit(name: str, athletes: int, seed: int) -> Result:
    """Two markers with default settings, so with the choice of margins and copula."""
    return _timed_fit(cohort(name, athletes, 10), seed=seed)


def screening(name: str, athletes: int, readings: int, jobs: int) -> Result:
    """One call of `screen`, with the start of its workers."""
    model, table = population(name), cohort(name, athletes, readings)
    abp.screen(table.head(2), model)  # loads what `screen` imports on first use
    start = time.perf_counter()
    results = abp.screen(table, model, jobs=jobs)
    seconds = time.perf_counter() - start
    if results.tail_probability.isna().any() or results.n_history.max() != readings - 1:
        raise RuntimeError("Not every reading was assessed on its whole history.")
    return {"seconds": seconds}


if __name__ == "__main__":
    warnings.simplefilter("ignore", abp.Notice)
    warnings.simplefilter("always", abp.ConvergenceWarning)
    task, arguments, out = sys.argv[1:]
    tasks = {f.__name__: f for f in (mixture_margin, paper_fit, mixed_fit, default_fit, screening)}
    Path(f"{out}.json").write_text(json.dumps(tasks[task](*json.loads(arguments))))
