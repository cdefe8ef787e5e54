"""Vines against pyvinecopulib, SciPy's multivariate normal and brute-force integration."""

from itertools import combinations

import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import special, stats

from copula_abp.errors import InputError
from copula_abp.model.catalogue import copula_candidates, get_copula
from copula_abp.model.subsets import subset_logpdf
from copula_abp.model.vine_selection import select_vine
from copula_abp.model.vines import Edge, Vine

GAUSSIAN, INDEPENDENCE = get_copula("gaussian"), get_copula("independence")


def random_vine(size, seed, copulas=None, first_tau=(0.3, 0.6)):
    "A vine with a random structure, families and rotations; its parameters; and its twin in pyvinecopulib."
    rng = np.random.default_rng(seed)
    copulas = copulas or copula_candidates()
    structure = pv.RVineStructure.sample(size, seeds=[seed])
    matrix = structure.matrix.astype(int) - 1
    edges, params, twins = [], [], []
    for tree in range(size - 1):
        twins.append([])
        for column in range(size - 1 - tree):
            copula = copulas[rng.integers(len(copulas))]
            twin = pv.Bicop(family=getattr(pv.BicopFamily, copula.vinecopulib_family), rotation=copula.rotation)
            tau = rng.uniform(*(first_tau if tree == 0 else (0.05, 0.3)))
            if copula.vinecopulib_family == "student":
                twin.parameters = np.array([[np.sin(np.pi / 2 * tau)], [rng.uniform(4, 10)]])
            elif copula.parameters:
                twin.parameters = twin.tau_to_parameters(tau * rng.choice([-1, 1]))
            a, b = matrix[[size - 1 - column, tree], column].tolist()
            edges.append(Edge(a, b, tuple(matrix[:tree, column].tolist()), copula))
            params.append(dict(zip(copula.parameters, twin.parameters.ravel(), strict=True)))
            twins[-1].append(twin)
    return Vine(size, tuple(edges)), params, pv.Vinecop.from_structure(structure, pair_copulas=twins)


def draws(vine, params, n, seed=1):
    return np.array(vine.from_independent(np.random.default_rng(seed).standard_normal((vine.size, n)), params))


def brute_force(twin, z, markers, points):
    "Log density of some markers: pyvinecopulib's density of them all, summed over a fine grid of the others."
    missing = [marker for marker in range(twin.dim) if marker not in markers]
    axis = np.linspace(-6, 6, points)
    grid = np.stack(np.meshgrid(*[axis] * len(missing)), axis=-1).reshape(-1, len(missing))
    weights = np.prod(stats.norm.pdf(grid) * (axis[1] - axis[0]), axis=1)
    full = np.empty((z.shape[1], len(grid), twin.dim))
    full[..., markers], full[..., missing] = z.T[:, None, :], grid
    return np.log(twin.pdf(special.ndtr(full).reshape(-1, twin.dim)).reshape(-1, len(grid)) @ weights)


@pytest.mark.parametrize("size", [2, 3, 5, 8])
@pytest.mark.parametrize("seed", range(1, 6))
def test_density_matches_pyvinecopulib(size, seed):
    vine, params, twin = random_vine(size, seed)
    u = twin.sample(200, seeds=[seed])
    np.testing.assert_allclose(vine.score_logpdf(special.ndtri(u).T, params), np.log(twin.pdf(u)), rtol=0, atol=1e-8)


@pytest.mark.parametrize("size", [2, 3, 5, 8])
def test_rosenblatt_gives_independent_normals_and_inverts(size):
    vine, params, twin = random_vine(size, seed=size)
    z = special.ndtri(twin.sample(3000, seeds=[1])).T
    w = np.array(vine.to_independent(z, params))
    assert all(stats.kstest(row, "norm").pvalue > 0.001 / size for row in w)
    assert stats.kstest((w**2).sum(axis=0), stats.chi2(size).cdf).pvalue > 0.001
    assert np.abs(np.corrcoef(w) - np.eye(size)).max() < 4.5 / np.sqrt(3000)
    np.testing.assert_allclose(vine.from_independent(w, params), z, atol=1e-6)


@pytest.mark.parametrize("size", [2, 4, 6])
def test_gaussian_vine_and_its_subsets_are_multivariate_normal(size):
    vine, params, _ = random_vine(size, seed=size, copulas=[GAUSSIAN, GAUSSIAN, GAUSSIAN, INDEPENDENCE])
    matrix, z = vine.score_correlation(params), draws(vine, params, 20)
    assert vine.is_gaussian
    for count in range(1, size + 1):
        for markers in map(list, combinations(reversed(range(size)), count)):
            normal = stats.multivariate_normal(cov=matrix[np.ix_(markers, markers)])
            expected = normal.logpdf(z[markers].T) - stats.norm.logpdf(z[markers]).sum(axis=0)
            np.testing.assert_allclose(subset_logpdf(vine, z[markers], markers, params), expected, atol=1e-9)


@pytest.mark.parametrize("size", [2, 3, 8])
def test_partial_correlations_round_trip(size):
    vine, _, _ = random_vine(size, seed=1)
    partials = np.random.default_rng(1).uniform(-0.9, 0.9, (4, 5, len(vine.edges)))
    matrix = vine.correlation(partials)
    assert matrix.shape == (4, 5, size, size) and np.linalg.eigvalsh(matrix).min() > 0
    np.testing.assert_allclose(vine.partials(matrix), partials, atol=1e-8)


def test_one_marker():
    vine, z = Vine(1, ()), [np.ones((2, 3))]
    assert np.array_equal(subset_logpdf(vine, z, [0], []), np.zeros((2, 3)))
    assert vine.from_independent(z, [])[0] is z[0] and vine.to_independent(z, [])[0] is z[0]
    assert vine.correlation(np.empty((4, 0))).tolist() == [[[1]]] * 4
    assert vine.partials(np.ones((4, 1, 1))).shape == (4, 0)
    assert vine.score_correlation([]).tolist() == [[1]]


def test_parameters_broadcast_over_draws():
    vine, params, _ = random_vine(4, seed=2, copulas=[get_copula("frank"), get_copula("clayton"), INDEPENDENCE])
    factors, z = np.array([[0.8], [1.0], [1.2]]), draws(vine, params, 5)

    def scaled(factor):
        return [{name: factor * value for name, value in values.items()} for values in params]

    for markers in [[0, 1, 2, 3], *map(list, combinations(range(4), 2)), *map(list, combinations(range(4), 3))]:
        together = subset_logpdf(vine, np.repeat(z[markers, None], 3, axis=1), markers, scaled(factors))
        apart = [subset_logpdf(vine, z[markers], markers, scaled(factor)) for factor in factors[:, 0]]
        np.testing.assert_allclose(together, apart, atol=1e-9)


def test_an_edge_reads_only_its_markers_and_earlier_parameters():
    vine, params, _ = random_vine(6, seed=1)
    z, total = draws(vine, params, 10), 0
    for index, edge in enumerate(vine.edges):
        own = [z[marker] if marker in edge.markers else None for marker in range(6)]
        total += edge.copula.score_logpdf(*vine.edge_scores(own, params[:index], index), **params[index])
        assert vine.within(edge.markers)[1][-1] == index
    np.testing.assert_allclose(total, vine.score_logpdf(z, params), atol=1e-10)


@pytest.mark.parametrize(
    ("size", "count", "points", "median", "largest"),
    [(3, 2, 301, 0.001, 0.05), (5, 4, 301, 0.001, 0.05), (4, 2, 61, 0.01, 0.3), (5, 2, 27, 0.05, 0.3)],
)
def test_subsets_match_brute_force(size, count, points, median, largest):
    quick = [copula for copula in copula_candidates() if copula.name != "student" or size == 3]
    errors = []
    for seed in range(1, 4):
        vine, params, twin = random_vine(size, seed, quick)
        last = vine.edges[-1]
        markers = [last.b, last.a, *last.given][:count]  # no smaller vine holds these
        z = draws(vine, params, 8)[markers]
        errors.append(subset_logpdf(vine, z, markers, params) - brute_force(twin, z, markers, points))
    assert np.median(np.abs(errors)) < median and np.abs(errors).max() < largest


def test_a_vine_within_has_the_density_of_its_markers():
    vine, params, twin = random_vine(4, seed=1)
    markers = list(vine.edges[3].markers)[::-1]
    z = draws(vine, params, 10)[markers]
    np.testing.assert_allclose(subset_logpdf(vine, z, markers, params), brute_force(twin, z, markers, 601), atol=1e-4)


@pytest.mark.parametrize(
    ("size", "pairs", "message"),
    [
        (0, [], "a marker or more"),
        (2, [(0, 0, ())], "2 different markers"),
        (2, [(0, 2, ())], "no marker or earlier edge"),
        (3, [(0, 1, ()), (0, 2, (1,)), (1, 2, ())], "is in tree 1"),
        (4, [(0, 1, ()), (1, 2, ()), (0, 2, ()), (0, 2, (1,)), (0, 1, (2,)), (0, 3, (1, 2))], "loop"),
        (4, [(0, 1, ()), (1, 2, ()), (2, 3, ()), (0, 2, (1,)), (2, 0, (1,)), (0, 3, (1, 2))], "loop"),
        (4, [(0, 1, ()), (1, 2, ()), (2, 3, ()), (0, 2, (1,)), (0, 3, (2,)), (1, 3, (0, 2))], "earlier edge"),
    ],
)
def test_irregular_vines_are_refused(size, pairs, message):
    with pytest.raises(InputError, match=message):
        Vine(size, tuple(Edge(*pair, GAUSSIAN) for pair in pairs))


@pytest.mark.parametrize("markers", [[], [0, 0], [0, 3]])
def test_bad_subsets_are_refused(markers):
    with pytest.raises(InputError, match="different markers"):
        random_vine(3, seed=1)[0].within(markers)


def test_selection_recovers_a_known_vine():
    clayton_90 = next(c for c in copula_candidates() if c.vinecopulib_family == "clayton" and c.rotation == 90)
    known = [
        (Edge(0, 2, (), clayton_90), {"theta": 3.0}),
        (Edge(1, 2, (), get_copula("gumbel")), {"theta": 2.5}),
        (Edge(1, 3, (), get_copula("frank")), {"theta": 8.0}),
        (Edge(0, 1, (2,), get_copula("frank")), {"theta": 2.5}),
        (Edge(2, 3, (1,), get_copula("frank")), {"theta": -2.5}),
        (Edge(0, 3, (1, 2), get_copula("clayton")), {"theta": 0.6}),
    ]
    edges, true_params = zip(*known, strict=True)
    z = draws(Vine(4, edges), true_params, 3000).T
    vine, params = select_vine(z)
    assert set(vine.edges) == set(edges)
    for edge, values in known:
        assert edge.copula.tau(**params[vine.edges.index(edge)]) == pytest.approx(edge.copula.tau(**values), abs=0.04)


def test_selection_keeps_to_the_candidates_and_repeats_itself():
    vine, params, _ = random_vine(4, seed=1, copulas=[get_copula("clayton")])
    z, candidates = draws(vine, params, 300).T, [get_copula("survival-clayton"), get_copula("gumbel")]
    chosen = select_vine(z, candidates)
    assert all(any(edge.copula is copula for copula in candidates) for edge in chosen[0].edges)
    assert chosen == select_vine(z, candidates)
    assert select_vine(z[:, :1]) == (Vine(1, ()), [])
    assert select_vine(z[:, :2], candidates[:1]) == (Vine(2, (Edge(0, 1, (), candidates[0]),)), [{}])
