"""The parts that compare and choose points, each against brute force."""

import itertools

import numpy as np
import pytest
from front_models import as_set, pareto

from pyomo_cbs.fronts import selection
from pyomo_cbs.fronts.archive import Archive
from pyomo_cbs.fronts.boxes import Boxes
from pyomo_cbs.fronts.dominance import Survival
from pyomo_cbs.reports.nondominated import nondominated


def on_sphere(count, objectives, seed):
    points = np.abs(np.random.default_rng(seed).normal(size=(count, objectives)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def hypervolume(values):
    """Up to 1.1, by the cells between all coordinates."""
    edges = [np.append(np.unique(column), 1.1) for column in values.T]
    corners = np.array(list(itertools.product(*(edge[:-1] for edge in edges))))
    sizes = np.prod(list(itertools.product(*map(np.diff, edges))), axis=1)
    return sizes[(values <= corners[:, None]).all(axis=2).any(axis=1)].sum()


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_the_archive_holds_the_nondominated_points(objectives):
    values = np.round(8 * on_sphere(600, objectives, 0))
    archive = Archive(objectives, objectives, wanted=10)
    for batch in np.split(values, 20):
        archive.add(-batch, batch)
    assert as_set(archive.values) == as_set(values[nondominated(values)]) == pareto(values)
    assert len(archive) == len(pareto(values))
    assert (archive.points == -archive.values).all()


@pytest.mark.parametrize("count", [1500, 3000])
def test_a_full_archive_is_thinned_evenly_and_keeps_its_ends(count):
    x = np.random.default_rng(1).random(count) ** 3
    archive = Archive(1, 2, wanted=10)
    archive.add(x[:, None], np.column_stack([x, 1 - x]))
    kept = np.sort(archive.points[:, 0])
    assert (len(kept), kept[0], kept[-1]) == (600, x.min(), x.max())
    assert np.count_nonzero(kept < 0.1) < 120


def test_survivors_go_by_feasibility_dominance_and_crowding():
    values = [[0, 9], [4, 4], [4.1, 3.99], [9, 0], [5, 5], [4, 4], [0, 0], [0, 0], [-1e-9, 500]]
    violations = np.array([0, 0, 0, 0, 0, 0, 2, 1, 0], float)
    keys = Survival(9, 2).ranks(np.array(values), violations, np.arange(4), 3)
    assert list(np.flatnonzero(keys == 0)) == [0, 1, 3]
    assert list(np.argsort(keys, kind="stable")[3:]) == [2, 8, 4, 5, 7, 6]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("objectives", "share"), [(2, 1 - 1e-12), (3, 0.99)])
def test_the_chosen_points_cover_most(objectives, share, seed):
    values = on_sphere(12, objectives, seed)
    values = selection.scaled(values if seed % 2 else 1 - values)
    ends, chosen = set(values.argmin(axis=0)), selection.select(values, 6)
    rivals = [list(c) for c in itertools.combinations(range(12), 6) if ends <= set(c)]
    assert list(chosen) in rivals
    assert hypervolume(values[chosen]) >= share * max(hypervolume(values[c]) for c in rivals)


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_the_boxes_hold_exactly_the_points_that_nothing_dominates(objectives):
    values = np.array(list(pareto(np.round(5 * on_sphere(25, objectives, 2)))))
    boxes = Boxes(values, values)
    corners = np.array([box.corner for box in iter(lambda: boxes.pop(np.ones(objectives)), None)])
    assert (corners[:, None] <= corners).all(axis=2).sum() == len(corners)
    for point in itertools.product(*(np.arange(least, 7) for least in values.min(axis=0))):
        assert (point < corners).all(axis=1).any() != (values <= point).all(axis=1).any()


def test_the_knee_of_a_front_without_a_bend_is_its_middle():
    angles = np.linspace(0, np.pi / 2, 11)
    assert selection.knee(np.column_stack([np.sin(angles), 100 * np.cos(angles)])) == 5
    assert selection.knee(np.array([[0, 10], [1, 2], [4, 1.9], [10, 0]])) == 1
