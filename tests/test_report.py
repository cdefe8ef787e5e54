"""The report says what `screen` found, in one safe and self-contained file."""

import base64
import hashlib
import re
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import copula_abp as abp
from copula_abp.interface import report

pytestmark = pytest.mark.filterwarnings("error", "ignore::copula_abp.errors.Notice")
DEFAULT = abp.default_population()
NAMES = ['<script>alert("x")</script>', "=1+1", r"$\frac$", "山田 {{ 7*7 }}"]


class Page(HTMLParser):
    "A report's tags, its text, and the text and table rows of each section."

    def __init__(self, path):
        super().__init__()
        self.tags, self.sections, self.rows, self.section = [], {}, {}, "opening"
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)
        self.sections = {name: " ".join(text.split()) for name, text in self.sections.items()}
        self.text = " ".join(self.sections.values())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "section":
            self.section = dict(attributes).get("id", "opening")
        elif tag == "tr":
            self.rows.setdefault(self.section, []).append([])
        elif tag in ("td", "th"):
            self.rows[self.section][-1].append("")
        self.in_cell = tag in ("td", "th") or getattr(self, "in_cell", False)

    def handle_endtag(self, tag):
        self.in_cell = self.in_cell and tag not in ("td", "th")

    def handle_data(self, data):
        self.sections[self.section] = self.sections.get(self.section, "") + data
        if getattr(self, "in_cell", False):
            self.rows[self.section][-1][-1] += data

    def pictures(self):
        sources = [attributes["src"] for tag, attributes in self.tags if tag == "img"]
        return [ElementTree.fromstring(base64.b64decode(source.partition(",")[2])) for source in sources]


@pytest.fixture
def write(tmp_path):
    def write(readings, *settings, **options):
        results = abp.write_report(readings, tmp_path / "report.html", *settings, **options)
        return results, Page(tmp_path / "report.html")

    return write


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(report, "_MOST_ILLUSTRATED", 0)


@pytest.fixture(scope="module")
def squad(tmp_path_factory):
    readings = abp.simulate(DEFAULT, 4, 4, sex="F").assign(athlete=np.repeat(NAMES, 4), valid=True)
    readings.loc[11, ["HGB", "OFF"]] = [7.0, 10.0]
    readings.loc[1, "valid"] = False
    readings.loc[5, "OFF"] = np.nan
    readings.loc[13, "date"] = pd.NaT
    folder = tmp_path_factory.mktemp("private")
    source = folder / "squad.csv"
    readings.to_csv(source)
    with abp.notices() as said:
        results = abp.write_report(readings, folder / "r.html", seed=5, source=source, notes=[f"{source} has <b>."])
    return readings, results, Page(folder / "r.html"), source, said


def test_results_are_those_of_screen(squad):
    readings, results, *_ = squad
    pd.testing.assert_frame_equal(results, abp.screen(readings, seed=5))


def test_the_flag_is_ranked_first_counted_and_explained(squad):
    _, results, page, *_ = squad
    assert results.index[results.atypical].tolist() == [11]
    assert "1 of 15 readings is atypical, in 1 of 4 athletes" in page.text
    assert "on average give 0.15 flags" in page.text
    assert page.rows["opening"][1][:4] == ["1", NAMES[2], "4", "◆ 1"]
    assert "Reading 4, 2020-05-11. For this athlete, HGB is low" in page.sections["athlete-1"]
    assert not re.search("dop(ed|ing)", page.text) and "not WADA’s software" in page.text


def test_the_table_has_the_limits_of_each_reading_and_of_the_next_test(squad):
    readings, results, page, *_ = squad
    _, *lines, upcoming = page.rows["athlete-1"]
    assert [line[3] for line in lines] == [
        f"{r.HGB_lower:.2f} to {r.HGB_upper:.2f}" for r in results[8:12].itertuples()
    ]
    assert lines[3][2] == "▼ 7.00" and lines[3][-1] == "◆ atypical"
    fifth = pd.concat([readings[8:12], readings[8:9].assign(date=pd.Timestamp("2021-01-01"))])
    later = abp.screen(fifth, seed=5).iloc[-1]
    assert upcoming[2] == f"{later.HGB_lower:.2f} to {later.HGB_upper:.2f}"


def test_names_stay_text_and_nothing_is_run_or_fetched(squad):
    page = squad[2]
    assert {row[1] for row in page.rows["opening"][1:]} == set(NAMES)
    assert not {tag for tag, _ in page.tags} & {"script", "link", "iframe", "object", "b"}
    anchors = {f"#{attributes['id']}" for _, attributes in page.tags if "id" in attributes}
    assert all(attributes["href"] in anchors for _, attributes in page.tags if "href" in attributes)
    assert not re.search(r"https?:|url\(|@import", page.source)
    assert len(page.pictures()) == 8


def test_no_row_or_notice_is_lost(squad):
    *_, page, _, said = squad
    assert page.rows["not-assessed"][1:] == [["2", NAMES[0], "2020-02-17", "not assessed: marked invalid"]]
    assert "OFF is missing" in page.text and "no date, so no history" in page.text
    assert len(said) == 1 and said[0] in page.text and "squad.csv has <b>." in page.text


def test_what_is_needed_to_repeat_it(squad):
    *_, page, source, _ = squad
    for fact in [abp.__version__, "squad.csv", hashlib.sha256(source.read_bytes()).hexdigest(), "seed 5", "alpha 0.01"]:
        assert fact in page.sections["repeat"]
    assert source.parent.name not in page.source


def test_a_large_squad_has_pages_for_the_flagged_and_a_line_for_everyone(write, monkeypatch):
    monkeypatch.setattr(report, "_MOST_ILLUSTRATED", 1)
    readings = abp.simulate(DEFAULT, 60, 1, sex="M")
    readings.loc[[7, 20, 41], "HGB"] += 7
    results, page = write(readings)
    pages = [name for name in page.sections if name.startswith("athlete-")]
    assert len(pages) == results.atypical.sum() >= 3 and len(page.pictures()) == 2
    assert all("the reference population" in page.sections[name] for name in pages)
    assert f"The first page has figures, and the other {len(pages) - 1}" in page.text
    listed = [row[1] for row in page.rows["opening"][1:] + page.rows["others"][1:]]
    assert listed == results.sort_values("tail_probability").athlete.tolist()


@pytest.mark.parametrize("d", [1, 3, 8])
def test_one_to_eight_markers(write, d):
    markers = [r"$\frac$ <i>", *"BCDEFGH"][:d]
    ones = dict.fromkeys(markers, 1.0)
    population = abp.from_moments(dict.fromkeys(markers, 20.0), ones, ones, tau=0.2, variability=0)
    readings = pd.DataFrame(20.0, range(2), markers)
    readings.iloc[1, [0, -1]] = [12.0, 31.0]
    results, page = write(readings, population)
    assert results.atypical.tolist() == [False, True]
    assert ("only a view" in page.text) == (d > 2) and len(page.pictures()) == min(d, 2)
    labels = set(page.pictures()[-1].itertext())
    assert labels & set(markers) == {markers[0], markers[-1]}


def test_one_extreme_reading_with_no_name_or_date(write):
    _, page = write(pd.DataFrame({"HGB": [400.0], "OFF": [-3000.0]}), sex="F")
    assert page.rows["athlete-1"][1][-2] == "< 1 in a million"
    assert "a table of 1 row" in page.text and not re.search(r"\b(nan|inf|None\.|NaT)\b", page.text)


def test_a_long_history(write, no_figures):
    results, page = write(abp.simulate(DEFAULT, 1, 100, sex="M"))
    assert ["atypical" in line[-1] for line in page.rows["athlete-1"][1:-1]] == results.atypical.tolist()
    assert f"at least one is about {100 * (1 - 0.99**100):.0f}%" in page.text


@pytest.mark.parametrize(("history", "words"), [("none", "None is used"), ("typical", "earlier typical readings")])
def test_the_history_setting_is_used_and_explained(write, no_figures, history, words):
    readings = abp.simulate(DEFAULT, 1, 4, sex="M")
    readings.loc[1, "HGB"] += 6
    results, page = write(readings, history=history)
    assert words in page.text
    assert page.rows["athlete-1"][3][3] == f"{results.HGB_lower[2]:.2f} to {results.HGB_upper[2]:.2f}"


def test_a_population_without_athlete_effects(write):
    controls = abp.simulate(DEFAULT, 60, 1, sex="M")
    population = abp.fit(controls, margins="normal", copula="independence", draws=200)
    _, page = write(abp.simulate(DEFAULT, 1, 3, sex="M"), population)
    assert "cannot learn an athlete’s own level" in page.text
    assert len({line[3] for line in page.rows["athlete-1"][1:-1]}) == 1


@pytest.mark.parametrize("role", ["source", "population_source"])
def test_an_input_is_never_overwritten(tmp_path, role):
    path = tmp_path / "input"
    path.write_text("kept")
    with pytest.raises(abp.InputError, match="would overwrite"):
        abp.write_report(abp.simulate(DEFAULT, 1, sex="F"), path, **{role: path})
    assert path.read_text() == "kept"


def test_a_refusal_leaves_the_old_report_and_passes_on_the_notices(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")
    with abp.notices() as said, pytest.raises(abp.InputError, match="No reading can be assessed"):
        abp.write_report(pd.DataFrame({"HGB": [14, 15], "OFF": 90, "valid": False}), path, sex="F")
    assert said and path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_the_same_bytes_without_pyplot_and_whatever_the_style(tmp_path):
    script = """
import sys, matplotlib, copula_abp as abp
matplotlib.rcParams.update({"axes.facecolor": "black", "text.usetex": True})
abp.write_report(abp.simulate(abp.default_population(), 1, sex="F"), sys.argv[1])
assert "matplotlib.pyplot" not in sys.modules and matplotlib.rcParams["text.usetex"]
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "there.html"], check=True)
    abp.write_report(abp.simulate(DEFAULT, 1, sex="F"), tmp_path / "here.html")
    assert (tmp_path / "here.html").read_bytes() == (tmp_path / "there.html").read_bytes()


def test_the_doping_case(write, data_dir):
    results, page = write(abp.datasets.blood_doping(), sex="F")
    assert results.atypical[1] and f"{results.atypical.sum()} of 13 readings" in page.text
    assert re.search(r"Reading 2, [\d-]+\. For this athlete, \w+ is high", page.text)


def test_a_fit_report_without_the_calibration_check(tmp_path):
    readings = abp.simulate(DEFAULT, 30, 1, sex=["F", "M"] * 15)
    checks = abp.write_fit_report(DEFAULT, readings, tmp_path / "fit.html", calibration=False, notes=["A note."])
    page = Page(tmp_path / "fit.html")
    assert checks["calibration"].fired is None and checks["margin of HGB"].fired is not None
    assert checks["calibration"].sentence in page.sections["checks"] and "calibration off" in page.sections["repeat"]
    assert "Notices A note." in page.text
