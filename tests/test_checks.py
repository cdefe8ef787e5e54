"""Each model check fires when its assumption is broken, and keeps its level when it holds.

`python tests/test_checks.py` runs the same simulated cases many times, and writes results/checks/firing_rates.csv.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import copula_abp as abp
from copula_abp.interface.fit_report import write_fit_report
from copula_abp.model.joint import Margin

pytestmark = pytest.mark.filterwarnings("ignore::copula_abp.errors.Notice")

MEAN, BETWEEN, WITHIN = {"HGB": 15, "OFF": 90}, {"HGB": 0.8, "OFF": 9}, {"HGB": 0.55, "OFF": 8}


def stated(within=WITHIN, **changes):
    return abp.from_moments(MEAN, BETWEEN, within, **{"tau": 0.45, "level_correlation": 0.6} | changes)


def with_hgb(population, family, **params):
    first, *rest = population.model.margins
    params = {name: np.array([value], float) for name, value in params.items()}
    margins = (Margin(family, params, first.beta, first.between_sd, first.variability), *rest)
    return replace(population, model=replace(population.model, margins=margins))


def squad(truth, seed, athletes=100, readings=6):
    "Rounded readings with gaps, invalid rows, and intervals from the same day to three months."
    rng = np.random.default_rng([seed, 1])
    frame = abp.simulate(truth, athletes, readings, seed=seed, site=np.resize(["A", "B"], athletes))
    days = rng.choice([0, 5, 14, 40, 90], (athletes, readings), p=[0.05, 0.2, 0.25, 0.25, 0.25]).cumsum(axis=1)
    frame["date"] = pd.Timestamp("2020-01-06") + pd.to_timedelta(days.ravel(), unit="D")
    frame["valid"] = rng.random(len(frame)) > 0.02
    frame["OFF"] = frame["OFF"].where(rng.random(len(frame)) > 0.05)
    return frame.round({"HGB": 1, "OFF": 0})


# Each case gives a population and readings to check it on.


def normal_passports(seed):
    return stated(), squad(stated(), seed, 30, 5)


def skewed_passports(seed):
    mean, between, within = MEAN | {"PLT": 250}, BETWEEN | {"PLT": 45}, WITHIN | {"PLT": 20}
    population = abp.from_moments(mean, between, within, tau=0.4, level_correlation=0.3, copula="survival-clayton")
    population = with_hgb(population, abp.StudentT(), mu=15, sigma=0.45, df=4)
    return population, squad(population, seed, 40, 5)


def people(seed, n):
    return squad(stated(variability=0), seed, n, 1)


@cache
def small_fit():
    return abp.fit(people(0, 60), margins="normal", copula="clayton", draws=400)


def small_fit_large_test(seed):
    "The truth is one of the posterior's draws, and the readings are ten times as many as the controls."
    population = small_fit()
    draw = np.random.default_rng([seed, 2]).integers(population.model.n_draws, size=1)
    return population, squad(replace(population, model=population.model.take(draw)), seed, 600, 1)


def own_controls(seed):
    controls = people(seed, 200)
    return abp.fit(controls, margins="normal", copula="gaussian", draws=200), controls


def noisier(seed):
    return stated(), squad(stated({"HGB": 0.55 * 1.3, "OFF": 8 * 1.3}), seed, 50)


def shifted(seed):
    readings = squad(stated(), seed)
    return stated(), readings.assign(HGB=readings.HGB + 0.5)


def heavy_tails(seed):
    sigma = stated().model.margins[0].width[0] * np.sqrt(1 / 3)  # the same SD
    return stated(), squad(with_hgb(stated(), abp.StudentT(), mu=15, sigma=sigma, df=3), seed)


def other_copula(seed):
    return stated(), squad(stated(copula="survival-clayton"), seed)


def by_site(seed):
    weak, strong = squad(stated(tau=0.3), seed), squad(stated(tau=0.6), seed)
    return stated(), pd.concat([weak[weak.site == "A"], strong[strong.site == "B"]])


def lingering(seed):
    "A day's deviation fades with a half-life of ten days."
    population, rng = stated(variability=0), np.random.default_rng([seed, 3])
    readings = squad(population, seed)
    kept = 0.5 ** (readings.groupby("athlete").date.diff().dt.days.fillna(np.inf).to_numpy() / 10)
    x = rng.multivariate_normal([0, 0], population.model.within_covariance()[0], len(readings))
    for row in range(1, len(x)):
        x[row] = kept[row] * x[row - 1] + np.sqrt(1 - kept[row] ** 2) * x[row]
    levels = rng.multivariate_normal([15, 90], [[0.64, 0.6 * 7.2], [0.6 * 7.2, 81]], 100).repeat(6, axis=0)
    readings[["HGB", "OFF"]] = (levels + x).round(1)
    return population, readings


# The case, its title, on how many tables it is measured, and on how many of those with calibration.
HOLDS = [
    (normal_passports, "normal passports, 150 readings", 300, 80),
    (skewed_passports, "t margin, Clayton vine, 200 readings", 200, 0),
    (small_fit_large_test, "fit on 60 people, checked on 600", 200, 60),
    (own_controls, "fit on 200 people, checked on them", 20, 20),
]
BROKEN = [
    (noisier, "daily SDs 30% larger, 300 readings", 15, 15),
    (shifted, "HGB 0.5 g/dL higher, 600 readings", 30, 0),
    (heavy_tails, "HGB is t(3), 600 readings", 30, 0),
    (other_copula, "survival Clayton for Gaussian, 600 readings", 30, 0),
    (by_site, "tau 0.3 or 0.6 by site, 600 readings", 30, 0),
    (lingering, "half-life of 10 days, 600 readings", 30, 0),
]


def p_values(case, tables, calibrated):
    rows = [
        abp.check(*case(seed), level=0.05, covariates=["site"], calibration=seed <= calibrated, seed=10_000 + seed)
        for seed in range(1, tables + 1)
    ]
    return pd.DataFrame([checks.table.p_value for checks in rows]).dropna(axis=1, how="all")


@pytest.mark.parametrize(
    ("case", "tables", "calibrated"),
    [(normal_passports, 25, 0), (skewed_passports, 12, 0), (small_fit_large_test, 12, 2)],
)
def test_quiet_where_the_model_holds(case, tables, calibrated):
    found = p_values(case, tables, calibrated)
    assert len(found.columns) >= 5
    for name, p in found.items():
        assert (p <= 0.05).sum() <= stats.binom.isf(0.001, p.count(), 0.05), name
        assert stats.kstest(p.dropna(), "uniform").pvalue > 0.001, name


@pytest.mark.parametrize(
    ("case", "name", "words"),
    [
        (noisier, "calibration", "more false alarms"),
        (shifted, "margin of HGB", "HGB is higher"),
        (heavy_tails, "margin of HGB", "expect false alarms"),
        (other_copula, "copula", "HGB and OFF"),
        (by_site, "dependence by site", "correlation of HGB and OFF"),
        (lingering, "time", "more alike"),
    ],
)
def test_fires_where_its_assumption_is_broken(case, name, words):
    result = abp.check(*case(1), level=0.05, covariates=["site"], calibration=name == "calibration")[name]
    assert result.fired and words in result.sentence


def test_row_order_makes_no_difference():
    population, readings = normal_passports(1)
    tables = [
        abp.check(population, rows, level=0.05, covariates="site", calibration=False).table
        for rows in (readings, readings.sample(frac=1, random_state=1))
    ]
    pd.testing.assert_frame_equal(*tables)


def test_readings_of_one_date_are_not_taken_for_a_trend():
    readings = abp.simulate(stated(), 100, 6).assign(date="2024-01-31")
    assert abp.check(stated(), readings, level=0.05, calibration=False)["time"].statistic < 3.5


def test_repeats_of_a_person_count_once_without_athlete_effects():
    with abp.notices() as said:
        checks = abp.check(small_fit(), abp.simulate(stated(), 40, 6), level=0.05)
    assert checks["calibration"].readings == 40 and checks["time"].outcome == "not run"
    assert "only each person's first reading" in said[-1]


@pytest.mark.parametrize("d", [1, 8])
def test_one_marker_and_eight(d):
    ones = {f"M{k}": 1.0 for k in range(d)}
    population = abp.from_moments(ones, ones, ones, tau=0.3)
    readings = abp.simulate(population, 14, 3, age=np.resize([20, 30], 14))
    readings.loc[::7, "M0"] = np.nan
    table = abp.check(population, readings, level=0.05, covariates=["age"]).table
    assert len(table) == d + 4
    assert list(table.index[table.fired.isna()]) == (["copula", "dependence by age"] if d == 1 else [])


def test_too_few_rows_pass_nothing():
    checks = abp.check(stated(), abp.simulate(stated(), 2, 2), level=0.05)
    assert checks.headline == "No check could be run." and checks.table.p_value.isna().all()


def test_a_check_that_is_switched_off_was_not_asked_for():
    checks = abp.check(stated(), abp.simulate(stated(), 15, 4), level=0.05, calibration=False)
    assert checks.headline.endswith("1 more could not be run, and 1 more was not asked for.")
    assert checks["calibration"].fired is None and "not asked for" in checks["calibration"].sentence


def test_a_large_table_is_capped_with_a_notice():
    with abp.notices() as said:
        checks = abp.check(stated(), abp.simulate(stated(), 100, 4), level=0.05, calibration=False, max_readings=102)
    assert checks["copula"].readings == 100 and "25 of the 100 athletes" in said[0]


def test_a_wrong_unit_and_a_constant_marker_fire():
    readings = abp.simulate(stated(), 15, 4)
    checks = abp.check(stated(), readings.assign(HGB=10 * readings.HGB, OFF=90.0), level=0.05)
    assert checks.table.fired[["calibration", "margin of HGB", "margin of OFF"]].all()
    assert np.isfinite(checks["copula"].statistic)


def test_names_stay_text_in_the_report(tmp_path):
    ones = {"<script>": 1.0, r"$\frac$": 1.0}
    population = abp.from_moments({name: {"<i>": 1, r"$\x$": 2} for name in ones}, ones, ones, by="<u>")
    readings = abp.simulate(population, 30, 1, **{"<u>": np.resize(["<i>", r"$\x$"], 30)})
    checks = write_fit_report(population, readings, tmp_path / "fit.html", notes=["<b>"])
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert page.count("<img") == 5 and "no families were compared" in page and "&lt;script&gt;" in page
    assert not any(tag in page + checks._repr_html_() for tag in ["<script", "<i>", "<u>", "<b>"])


def firing_rates():
    for model, cases in [("holds", HOLDS), ("broken", BROKEN)]:
        for case, title, tables, calibrated in cases:
            for name, p in p_values(case, tables, calibrated).items():
                counts = {f"fired_at_{level}": (p <= level).sum() for level in (0.05, 0.01)}
                yield {"model": model, "case": title, "check": name, "tables": p.count()} | counts


if __name__ == "__main__":
    target = Path(__file__).parents[1] / "results" / "checks" / "firing_rates.csv"
    target.parent.mkdir(parents=True, exist_ok=True)
    with abp.notices():
        pd.DataFrame(firing_rates()).to_csv(target, index=False)
