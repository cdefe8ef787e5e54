import io
import json
import pickle
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import copula_abp as abp
from copula_abp.io import unpacking
from copula_abp.model.catalogue import copula_candidates
from copula_abp.model.mixtures import family_candidates

DATA = Path(__file__).parent / "data"
VERSION_1 = DATA / "population_v1.npz"  # fitted to simulated readings; never write it again


def round_trip(population, folder):
    abp.save(population, folder / "population.npz")
    loaded = abp.load(folder / "population.npz")
    for name in ["markers", "covariates", "description", "margins", "copulas"]:
        assert getattr(loaded, name) == getattr(population, name)
    assert loaded.model.vine == population.model.vine
    pd.testing.assert_frame_equal(loaded.draws(), population.draws(), check_exact=True)
    pd.testing.assert_frame_equal(loaded.summary(), population.summary())
    pd.testing.assert_frame_equal(loaded.comparison, population.comparison, check_exact=True)
    return loaded


def assert_screens_alike(first, second, **covariates):
    readings = abp.simulate(first, 1, 2, **covariates)
    pd.testing.assert_frame_equal(abp.screen(readings, first), abp.screen(readings, second), check_exact=True)


def test_version_1_loads_for_ever():
    population = abp.load(VERSION_1)
    assert population.description == "simulated: fitted to 240 readings of 60 athletes"
    assert population.margins == {"HGB": "student", "PLT": "log-normal", "OFF": "mixture:2"}
    assert population.copulas == {"HGB-OFF": "student", "HGB-PLT": "frank", "PLT-OFF|HGB": "independence"}
    assert [(c.name, c.levels, c.centre) for c in population.covariates] == [("sex", ("F", "M"), 0), ("age", (), 26.4)]
    assert population.model.margins[0].family.priors == {"df": abp.GammaPrior(2, 0.1)}
    means = {
        "HGB.mu": 13.529797,
        "HGB.sigma": 0.422282,
        "HGB.df": 12.522212,
        "HGB.sex[M]": 1.682529,
        "HGB.age": -0.069397,
        "HGB.between_sd": 0.817500,
        "HGB.variability": 0.193568,
        "PLT.mu": 5.513917,
        "PLT.between_sd": 0.128386,
        "OFF.mu1": 68.122704,
        "OFF.sigma2": 5.835203,
        "OFF.w1": 0.520581,
        "OFF.sex[M]": 12.246309,
        "HGB-OFF.rho": 0.579782,
        "HGB-OFF.df": 23.988772,
        "HGB-PLT.theta": -2.558993,
        "HGB-OFF.level_correlation": 0.322767,
        "PLT-OFF.variability_correlation": 0.195794,
    }
    draws = population.draws()
    assert len(draws) == 50
    assert draws.mean()[list(means)].to_dict() == pytest.approx(means, abs=1e-6)
    assert population.diagnostics["HGB.mu"] == (1728.5030074999443, 1.004535389429559)
    assert population.comparison.iloc[0].tolist() == ["HGB", "student", pytest.approx(496.327686), True]


@pytest.mark.filterwarnings("ignore::copula_abp.errors.Notice")
def test_a_fit_screens_alike_after_loading_and_keeps_nobodys_data(tmp_path):
    controls = abp.simulate(abp.default_population(), 60, sex=["F", "M"] * 30)
    controls["athlete"] = "private-" + controls["athlete"]
    population = abp.fit(controls, margins="normal", covariates=["sex"], within_sd={"HGB": 0.6, "OFF": 9}, draws=200)
    assert_screens_alike(population, round_trip(population, tmp_path), sex="F")
    with zipfile.ZipFile(tmp_path / "population.npz") as archive:
        content = b"".join(archive.read(name) for name in archive.namelist())
    assert population.model.margins[0].params["mu"][0].tobytes() in content
    assert b"private-" not in content
    assert not any(value.tobytes() in content for value in controls[["HGB", "OFF"]].to_numpy().flat)


def test_a_vine_with_a_mixture_and_covariates_round_trips(tmp_path):
    population = abp.load(VERSION_1)
    assert_screens_alike(population, round_trip(population, tmp_path), sex="M", age=30)


@pytest.mark.parametrize("d", range(1, 9))
def test_any_number_of_markers_round_trips(d, tmp_path):
    ones = {f"marker/{k} µ": 1.0 + k for k in range(d)}
    round_trip(abp.from_moments(ones, ones, ones, tau=0.2, level_correlation=0.3, variability=0.2 * (d % 2)), tmp_path)


@pytest.mark.parametrize("copula", copula_candidates(), ids=lambda copula: copula.name)
def test_every_copula_round_trips(copula, tmp_path):
    ones = {"HGB": 1.0, "OFF": 1.0}
    round_trip(abp.from_moments(ones, ones, ones, tau=0.4 * sum(copula.tau_range), copula=copula), tmp_path)


@pytest.mark.parametrize("family", family_candidates(), ids=lambda family: family.name)
def test_every_margin_round_trips_with_its_priors(family, tmp_path):
    family.priors = family.default_priors(2, 0.1)
    copula = abp.Clayton(90, priors={"theta": abp.NormalPrior(2, 0.5)})
    loaded = round_trip(abp.from_priors({"A": family, "B": family}, copula, draws=20), tmp_path)
    assert loaded.model.margins[1].family.priors == family.priors


def test_figures_that_are_not_finite_stay_strict_json(tmp_path):
    population = replace(abp.default_population(), diagnostics={"HGB.mu": (np.nan, np.inf)})
    round_trip(population, tmp_path)
    with np.load(tmp_path / "population.npz") as archive:
        json.loads(archive["population.json"], parse_constant=pytest.fail)


def test_the_path_is_exact_and_the_bytes_repeat(tmp_path):
    abp.save(abp.default_population(), tmp_path / "squad")
    abp.save(abp.load(tmp_path / "squad"), str(tmp_path / "squad.v2"))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["squad", "squad.v2"]
    assert (tmp_path / "squad").read_bytes() == (tmp_path / "squad.v2").read_bytes()


def test_a_refused_save_keeps_the_old_file(tmp_path):
    path, population = tmp_path / "old.npz", abp.default_population()
    path.write_bytes(b"old")
    broken = replace(population, model=replace(population.model, level_correlation=np.full((1, 2, 2), np.nan)))
    with pytest.raises(abp.InputError, match="Cannot save.*level_correlation"):
        abp.save(broken, path)
    with pytest.raises(abp.InputError, match="a population and then a path"):
        abp.save(path, population)
    with pytest.raises(abp.InputError, match="Cannot write"):
        abp.save(population, tmp_path / "absent" / "new.npz")
    assert path.read_bytes() == b"old"


def altered(folder, change):
    "The version 1 file after `change(header, arrays)`, written without the package's help."
    with np.load(VERSION_1) as archive:
        arrays = dict(archive)
    header = json.loads(arrays.pop("population.json"))
    change(header, arrays)
    np.savez(folder / "altered.npz", **arrays)
    with zipfile.ZipFile(folder / "altered.npz", "a") as archive:
        archive.writestr("population.json", json.dumps(header))
    return folder / "altered.npz"


def test_unknown_fields_and_members_are_ignored(tmp_path):
    path = altered(tmp_path, lambda header, arrays: (header.update(later=1), arrays.update(later=np.ones(3))))
    assert abp.load(path).draws().equals(abp.load(VERSION_1).draws())


@pytest.mark.parametrize(
    "name, values, reason",
    [
        ("margin.0.mu", np.ones(49), "shape"),
        ("coefficients.1", np.ones((50, 3)), "shape"),
        ("margin.0.mu", np.full(50, np.nan), "not a finite number"),
        ("margin.0.mu", np.full(50, "14"), "64-bit floats"),
        ("margin.0.mu", np.full(50, 14.0, object), "64-bit floats"),
        ("margin.0.sigma", np.zeros(50), "impossible for a student"),
        ("margin.0.df", np.ones(50), "impossible for a student"),
        ("margin.2.w1", np.full(50, 0.9), "impossible for a mixture"),
        ("between_sd.1", -np.ones(50), "above 0"),
        ("variability.2", np.zeros(50), "above 0"),
        ("edge.0.rho", np.ones(50), "between -1 and 1"),
        ("level_correlation", np.tile(np.where(np.eye(3), 1, -0.9), (50, 1, 1)), "not a correlation matrix"),
        ("level_correlation", np.tile(2 * np.eye(3), (50, 1, 1)), "not a correlation matrix"),
        ("scale_correlation", np.tile(np.eye(3) + np.eye(3, k=1) / 2, (50, 1, 1)), "not a correlation matrix"),
    ],
)
def test_bad_arrays_are_refused(name, values, reason, tmp_path):
    with pytest.raises(abp.InputError, match=reason):
        abp.load(altered(tmp_path, lambda header, arrays: arrays.update({name: values})))


@pytest.mark.parametrize(
    "change, reason",
    [
        (lambda header, arrays: header.update(version=2, markers=None), "format version 2.*Upgrade"),
        (lambda header, arrays: header.update(version="1"), "no version"),
        (lambda header, arrays: header.update(format="other"), "not a population file"),
        (lambda header, arrays: header.update(draws=10**12), "shape"),
        (lambda header, arrays: header.update(markers=[]), "1 to 8 markers"),
        (lambda header, arrays: header.update(effects=["variability"]), "effects"),
        (lambda header, arrays: header.update(description="x" * 6_000_000), "too large"),
        (lambda header, arrays: header.pop("covariates"), "covariates is missing"),
        (lambda header, arrays: header["edges"].pop(), "one edge for each pair"),
        (lambda header, arrays: header["edges"][0].update(b=7), "Not a regular vine"),
        (lambda header, arrays: header["edges"][0].update(a="0"), r"edges\[0\].a"),
        (lambda header, arrays: header["edges"][0].update(copula="bb7"), "no copula called 'bb7'"),
        (lambda header, arrays: header["markers"][0].update(family="weibull"), "no margin family 'weibull'"),
        (lambda header, arrays: header["markers"][0].update(name="OFF"), "one name"),
        (lambda header, arrays: header["markers"][0]["priors"][0].update(values=[1]), "needs 2 values"),
        (lambda header, arrays: header["covariates"][0].update(levels=["F", "F"]), "repeated level"),
        (lambda header, arrays: arrays.pop("edge.1.theta"), "edge.1.theta.npy is missing"),
    ],
)
def test_bad_headers_are_refused(change, reason, tmp_path):
    with pytest.raises(abp.InputError, match=reason):
        abp.load(altered(tmp_path, change))


def test_foreign_and_absent_files_are_refused(tmp_path):
    other = io.BytesIO()
    np.savez(other, x=np.ones(3))
    for content in [other.getvalue(), pickle.dumps({"HGB": 15}), b"HGB,OFF\n15,90\n", b""]:
        (tmp_path / "file").write_bytes(content)
        with pytest.raises(abp.InputError, match="not a population file|is empty"):
            abp.load(tmp_path / "file")
    for path in [tmp_path / "absent.npz", tmp_path]:
        with pytest.raises(abp.InputError, match="Cannot read"):
            abp.load(path)


def test_oversized_files_are_refused(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "packed.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zeros.npy", bytes(2_000_000))
    (tmp_path / "plain.npz").write_bytes(b"PK" + bytes(2_000_000))
    monkeypatch.setattr(unpacking, "MAX_BYTES", 1_000_000)
    for name in ["packed.npz", "plain.npz"]:
        with pytest.raises(abp.InputError, match="more than 1 MB"):
            abp.load(tmp_path / name)


def test_damage_is_refused_or_harmless(tmp_path):
    whole, path, rng = VERSION_1.read_bytes(), tmp_path / "damaged.npz", np.random.default_rng(1)
    draws = abp.load(VERSION_1).draws()
    for size in rng.integers(2, len(whole), 30):
        path.write_bytes(whole[:size])
        with pytest.raises(abp.InputError, match="cut short"):
            abp.load(path)
    for place in rng.integers(len(whole), size=200):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ int(rng.integers(1, 256))]) + whole[place + 1 :])
        try:
            assert abp.load(path).draws().equals(draws)  # the byte was a time stamp or the like
        except abp.InputError as error:
            assert "\n" not in str(error)
