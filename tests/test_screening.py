"""Screening across layers: calibration, hard passports, and what must not change a result."""

from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import copula_abp as abp
from copula_abp.evaluation.calibration import flag_rates
from copula_abp.evaluation.examples import example_population

pytestmark = pytest.mark.filterwarnings("ignore::copula_abp.Notice", "error::RuntimeWarning")
MODELS = ["gaussian", "mixture-clayton", "student"]


@pytest.fixture(scope="module")
def squad():
    return abp.simulate(abp.default_population(), 90, 4, sex=np.tile(["F", "M"], 45))


@pytest.fixture(scope="module")
def results(squad):
    return abp.screen(squad)


@pytest.mark.parametrize("n_history", [0, 1, 3, 10])
@pytest.mark.parametrize("name", ["gaussian", "mixture-clayton", "vine-3"])
def test_small_calibration(name, n_history):
    histories, readings = (20, 2000) if name == "gaussian" else (3, 1000)
    rates = flag_rates(example_population(name), n_history, histories, readings, pool=50_000)
    chance = np.sqrt(rates.alpha / rates.readings)
    assert ((rates.flagged - rates.alpha).abs() < 0.1 * rates.alpha + 3 * chance).all(), rates


def test_readings_that_lack_a_marker_are_calibrated():
    population = example_population("gaussian")
    readings = abp.simulate(population, 200, 4)
    readings["OFF"] = readings.OFF.mask(np.random.default_rng(1).random(800) < 0.5)
    found = abp.screen(readings, population)
    assert (found.status.str.startswith("assessed in part") == readings.OFF.isna()).all()
    assert stats.kstest(found.tail_probability, "uniform").pvalue > 0.001


def assert_stable(readings, population, **settings):
    first, second = (abp.screen(readings, population, seed=seed, **settings) for seed in (1, 2))
    numbers = first.filter(regex="probability|lower|upper")
    assert np.isfinite(numbers).all(axis=None) and (first.tail_probability > 0).all()
    logs = np.log10([first.tail_probability, second.tail_probability])
    assert (np.abs(logs[0] - logs[1]) < 0.1 + 0.1 * np.abs(logs[0])).all(), logs
    return first


@pytest.mark.parametrize("name", MODELS)
def test_long_history(name):
    population = example_population(name)
    found = assert_stable(abp.simulate(population, 1, 100 if name != "student" else 40), population)
    assert stats.kstest(found.tail_probability, "uniform").pvalue > 0.001


@pytest.mark.parametrize("name", MODELS)
def test_extreme_athlete_is_flagged_at_first_and_then_learned(name):
    population = example_population(name)
    readings = abp.simulate(population, 1, 12)
    markers = ["HGB", "OFF"]
    readings[markers] += [15 + 5 * 1.0, 90 + 5 * 15] - readings[markers].mean()
    found = assert_stable(readings, population)
    assert found.atypical[0] and found.tail_probability[6:].median() > 0.1


@pytest.mark.parametrize("history", ["all", "typical", "none"])
def test_doping_case_is_stable(data_dir, history):
    assert assert_stable(abp.datasets.blood_doping(), None, sex="F", history=history).atypical[1]


@pytest.mark.parametrize("name", [*MODELS, "vine-3"])
def test_absurd_reading_is_flagged_and_harms_nothing(name):
    population = example_population(name)
    readings = abp.simulate(population, 1, 5)
    readings.loc[2, "HGB"] = 1500
    found = abp.screen(readings, population)
    assert found.tail_probability[2] < 1e-6 and (found.tail_probability > 0).all()
    assert np.isfinite(found.filter(regex="probability|lower|upper")).all(axis=None)


def test_correlations_of_nearly_one_do_no_harm():
    population = example_population("vine-4")
    matrices = population.model.vine.correlation(np.full((1, 6), 0.9999))
    population = replace(population, model=replace(population.model, scale_correlation=matrices))
    assert (abp.screen(abp.simulate(population, 1, 4), population).tail_probability > 1e-4).all()


def test_only_earlier_valid_readings_count(squad, results):
    one = squad.head(4).assign(valid=True)
    later, invalid = (
        one.tail(1).assign(date=pd.Timestamp("2030-01-01"), HGB=19),
        one.head(1).assign(valid=False, HGB=19),
    )
    found = abp.screen(pd.concat([later, invalid, one[::-1]]))
    assert found.tail_probability.iloc[:1:-1].tolist() == results.tail_probability[:4].tolist()
    assert found.status.iloc[1] == "not assessed: marked invalid" and found.n_history.tolist() == [4, 0, 3, 2, 1, 0]


def test_a_duplicate_is_not_said_to_be_marked_invalid(tmp_path):
    path, row = tmp_path / "twice.csv", "A,2024-01-31,F,13.5,75"
    path.write_text(f"athlete,date,sex,HGB,OFF,valid\n{row},yes\n{row},yes\n{row},no\n", "utf-8")
    statuses = abp.screen(abp.read_readings(path)).status.tolist()
    assert statuses == ["assessed", "not assessed: duplicate of line 2", "not assessed: marked invalid"]


def test_a_note_does_not_make_a_row_seem_left_out(squad):
    with abp.notices() as said:
        assert abp.predict(history=squad.head(2).assign(note="no date on the tube")).n_history == 2
    assert not said


def test_same_date_does_not_depend_on_row_order(squad):
    one = squad.head(4).copy()
    one.loc[2, "date"] = one.date[1] + pd.Timedelta(hours=3)
    found = abp.screen(one)
    pd.testing.assert_frame_equal(abp.screen(one[::-1]).sort_index(), found, check_exact=True)
    assert found.n_history.tolist() == [0, 1, 1, 3]


def test_screen_agrees_with_predict_and_adaptive(squad, results):
    region = abp.hpr(abp.predict(history=squad.head(3)))
    assert region.tail_probability(squad.iloc[3]) == pytest.approx(results.tail_probability[3], rel=1e-9)
    p = abp.default_population().summary()["mean"]
    limits = abp.Adaptive(p["HGB.mu"], p["HGB.between_sd"], p["HGB.sigma"], p["HGB.variability"]).limits(squad.HGB[:3])
    assert np.allclose(limits[["lower", "upper"]], results[["HGB_lower", "HGB_upper"]][:4])


def test_a_covariate_may_change_between_readings():
    population = abp.from_moments({"HGB": {"high": 16, "low": 15}}, {"HGB": 0.8}, {"HGB": 0.5}, by="altitude")
    low = abp.simulate(population, 1, 6, altitude="low")
    camp = low.assign(altitude=["high", "low"] * 3, HGB=low.HGB + [1, 0] * 3)
    assert np.allclose(abp.screen(camp, population).tail_probability, abp.screen(low, population).tail_probability)


def test_unknown_and_missing_covariates_are_named(squad):
    with abp.notices() as said:
        found = abp.screen(squad.head(3).assign(sex=["F", "X", None]))
    assert "sex 'X' is not among" in found.status[1] and "sex is missing" in found.status[2]
    assert "rows 2, 3" in said[0] and found.tail_probability[1:].isna().all()
    with pytest.raises(abp.InputError, match="sex 'X' is not among the population's levels"):
        abp.screen(squad.head(3).assign(sex="X"))


def test_two_people_are_never_pooled(squad):
    with pytest.raises(abp.InputError, match="two sexes"):
        abp.screen(squad.head(8).drop(columns="athlete"))
    found = abp.screen(squad.head(12).replace({"athlete": {"A02": "A01"}}))
    assert found.status.tolist() == ["not assessed: this athlete is both F and M"] * 8 + ["assessed"] * 4


def test_a_column_named_like_a_result_is_kept(squad):
    assert abp.screen(squad.head(2).assign(status="mine")).status_input.tolist() == ["mine", "mine"]


def test_jobs_and_company_change_nothing(squad, results):
    pd.testing.assert_frame_equal(abp.screen(squad, jobs=2), results, check_exact=True)
    pd.testing.assert_frame_equal(abp.screen(squad.tail(4)), results.tail(4), check_exact=True)


def test_same_results_on_a_dask_cluster(squad, results):
    distributed = pytest.importorskip("dask.distributed")
    settings = {"host": "127.0.0.1", "n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster):
        with joblib.parallel_config(backend="dask"), distributed.get_task_stream() as stream:
            found = abp.screen(squad, jobs=-1)
        assert stream.data
    pd.testing.assert_frame_equal(found, results, check_exact=True)
