"""The public plots show what `screen` and `hpr` computed, and leave matplotlib as they found it."""

import io
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import copula_abp as abp

pytestmark = pytest.mark.filterwarnings("error", "ignore::copula_abp.errors.Notice")
DEFAULT = abp.default_population()


@pytest.fixture
def ax():
    return Figure().subplots()


def population(markers, **options):
    ones = dict.fromkeys(markers, 1.0)
    return abp.from_moments(dict.fromkeys(markers, 20.0), ones, ones, **options)


def drawn(ax, label):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_label() == label])


def test_profile_follows_the_dates_and_skips_what_was_not_assessed(ax):
    readings = abp.simulate(DEFAULT, 2, 6, sex="F").assign(valid=True)
    readings.loc[1, "valid"] = False
    readings.loc[4, "HGB"] += 5
    results = abp.screen(readings)
    expected = results.loc[[0, 2, 3, 4, 5]]

    assert abp.plots.profile(results[::-1], "HGB", ax, athlete="A1") is ax
    band = ax.patches[0].get_data()
    assert np.array_equal(band.values, expected.HGB_upper) and np.array_equal(band.baseline, expected.HGB_lower)
    assert drawn(ax, "atypical").tolist() == [[4, readings.HGB[4]]]
    assert len(drawn(ax, "typical")) == 4


@pytest.mark.parametrize("copula", ["gaussian", "survival-clayton"])
def test_readings_a_hair_from_the_edge_fall_on_their_own_side(ax, copula):
    people = population(["X", "Y"], tau=0.6, copula=copula)
    predictive = abp.predict(people, abp.simulate(people, 1, 4))
    region, centre = abp.hpr(predictive), predictive.moments[0]
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    near, far = np.zeros((12, 1)), np.full((12, 1), 8.0)
    for _ in range(15):
        middle = (near + far) / 2
        inside = region.contains(centre + middle * rays)[:, None]
        near, far = np.where(inside, middle, near), np.where(inside, far, middle)
    points = centre + np.vstack([0.9999 * near * rays, 1.0001 * far * rays])

    abp.plots.region(region, points, ax)
    assert ax.patches[0].get_path().contains_points(points).tolist() == [True] * 12 + [False] * 12
    assert np.array_equal(drawn(ax, "atypical"), points[12:])


@pytest.mark.parametrize("pair", [["A", "B"], ["C", "A"]], ids=["joined", "not joined, and reversed"])
def test_a_pair_of_a_vine_holds_its_share_of_draws(ax, pair):
    people = abp.from_moments(
        {"A": 10, "B": 50, "C": 90}, dict.fromkeys("ABC", 1), dict.fromkeys("ABC", 1), tau=0.4, copula="clayton"
    )
    predictive = abp.predict(people, abp.simulate(people, 1, 2))
    abp.plots.region(abp.hpr(predictive, 0.05), ax=ax, markers=pair)
    draws = pd.DataFrame(predictive.sample(20_000, seed=9), columns=list("ABC"))
    assert ax.patches[0].get_path().contains_points(draws[pair]).mean() == pytest.approx(0.95, abs=0.01)
    assert "of 3 markers" in ax.get_title("left")


def test_one_marker_is_a_strip_between_its_limits(ax):
    region = abp.hpr(abp.predict(population(["X"], variability=0)))
    abp.plots.region(region, [20, 30], ax, rectangle=True)
    strip = ax.patches[0].get_path().get_extents()
    assert [strip.x0, strip.x1] == pytest.approx(20 + 2.5758 * 2**0.5 * np.array([-1, 1]), abs=0.01)
    assert drawn(ax, "atypical")[:, 0].tolist() == [30]


def test_a_region_from_draws_in_two_pieces(ax):
    draws = np.random.default_rng(1).normal(size=(1000, 2)) + np.repeat([[0, 0], [20, 20]], 500, axis=0)
    abp.plots.region(abp.hpr(draws, 0.05, "knn"), ax=ax)
    assert ax.patches[0].get_path().contains_points([[0, 0], [10, 10], [20, 20]]).tolist() == [True, False, True]


def test_the_last_region_is_that_of_the_next_test(ax):
    readings = abp.simulate(DEFAULT, 1, 6, sex="M")
    abp.plots.tightening(readings, ax=ax, alpha=0.05)
    edge = ax.patches[-1].get_path().vertices
    assert abp.hpr(abp.predict(history=readings)).tail_probability(edge) == pytest.approx(0.05, rel=0.05)


def test_without_history_there_is_one_region(ax):
    abp.plots.tightening(abp.simulate(DEFAULT, 1, 4, sex="M"), ax=ax, history="none")
    assert len(ax.patches) == 1


@pytest.mark.parametrize("name", ["<script>", "=1+1", r"$\frac$", "Ελένη 山田 محمد \U0010fffd"])
def test_names_stay_text_and_settings_stay_as_they_were(name):
    people = population([name, "Y"])
    readings = abp.simulate(people, 1, 1).assign(athlete=name)
    settings = dict(dict.items(matplotlib.rcParams))
    left, right = Figure().subplots(1, 2)
    abp.plots.profile(abp.screen(readings, people), name, left, athlete=name)
    abp.plots.tightening(readings, people, right, athlete=name)
    left.figure.savefig(io.BytesIO(), dpi=30)  # mathematics or a missing glyph would raise here
    assert left.get_title("left")[:5] == right.get_xlabel()[:5] == name[:5]
    assert dict(dict.items(matplotlib.rcParams)) == settings


@pytest.mark.parametrize("legend", [True, False])
def test_the_legend_can_be_left_out(legend):
    readings = abp.simulate(DEFAULT, 1, 1, sex="F")
    panels = Figure().subplots(3)
    abp.plots.profile(abp.screen(readings), "HGB", panels[0], legend=legend)
    abp.plots.region(abp.hpr(abp.predict(sex="F")), ax=panels[1], legend=legend)
    abp.plots.tightening(readings, ax=panels[2], legend=legend)
    assert [ax.get_legend() is not None for ax in panels] == [legend] * 3


def test_the_plots_load_no_fitting_library():
    script = "import sys, copula_abp as abp; abp.plots.checks; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "matplotlib" in loaded
    assert not {"statsmodels", "emcee", "pyvinecopulib", "arviz_stats", "scipy.stats"} & set(loaded)


def test_mistakes_are_named(ax):
    readings = abp.simulate(DEFAULT, 2, 1, sex="F")
    predictive = abp.predict(sex="F")
    for call, message in [
        (lambda: abp.plots.profile(readings, "HGB", ax), "results of screen"),
        (lambda: abp.plots.tightening(readings, ax=ax), "more than one athlete"),
        (lambda: abp.plots.tightening(readings, ax=ax, athlete="A9"), "no readings of the athlete 'A9'"),
        (lambda: abp.plots.tightening(readings, ax=ax, athlete="A1", markers=["RET", "HGB"]), "one or two of"),
        (lambda: abp.plots.check(readings, "time", ax), "checks must be"),
        (lambda: abp.plots.checks(readings), "checks must be"),
        (lambda: abp.plots.region(predictive, ax=ax), "needs a region"),
        (lambda: abp.plots.region(abp.hpr(predictive), ax=ax, markers=["HGB", "HGB"]), "one or two of"),
    ]:
        with pytest.raises(abp.InputError, match=message):
            call()
