import io
import re

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot as plt
from matplotlib.text import Text
from scipy.spatial.distance import pdist, squareform

from sknetpop import (
    CER,
    ConsensusEstimator,
    FrechetMean,
    MarkovBaseline,
    RoundedMean,
    SIMEstimator,
    plotting,
)
from sknetpop.cluster import NetworkMixture, PathTopicModel, SphericalMixture
from sknetpop.diagnostics import predictive_check
from sknetpop.distributions import SIM
from sknetpop.graph import PAPER, conditional_test
from sknetpop.model_selection import compare

matplotlib.use("agg")
# The first would be an error as TeX.
LABELS = [r"$\nope^$", "<b>&</b>", "Кафе", "_hidden"]
X = SIM([LABELS[:3], LABELS[2:]], 3.0, LABELS).sample(30, random_state=0)
EDGES = [(LABELS[0], LABELS[1]), (LABELS[2], LABELS[3])]


@pytest.fixture(scope="module")
def model():
    return SIMEstimator(n_chains=2, n_draws=100, random_state=0).fit(X)


QUICK = {"n_chains": 1, "n_draws": 20, "n_warmup": 50, "random_state": 0}
FIGURES = {
    "observation": lambda m, ax: plotting.plot_observation([*m.mode_, (None,)], ax=ax),
    "alignment": lambda m, ax: plotting.plot_alignment(m, X, ax=ax),
    "graphs": lambda m, ax: plotting.plot_graphs(
        {LABELS[0]: m, "CER": CER().fit(X), "one": X[0], "mean": RoundedMean().fit(X)}, ax=ax
    ),
    "comparison": lambda m, ax: plotting.plot_comparison(
        compare(dict.fromkeys(LABELS, MarkovBaseline()), X, cv=2), ax=ax
    ),
    "modes": lambda m, ax: plotting.plot_components(SphericalMixture(1, **QUICK).fit(X), ax=ax),
    "routines": lambda m, ax: plotting.plot_components(PathTopicModel(2, **QUICK).fit(X), ax=ax),
    "networks": lambda m, ax: plotting.plot_components(NetworkMixture(**QUICK).fit(X), ax=ax),
    "roots": lambda m, ax: plotting.plot_roots(PAPER(2, **QUICK).fit(EDGES), ax=ax),
    "null": lambda m, ax: plotting.plot_null_distribution(
        conditional_test(np.eye(4, 5), np.trace, n_draws=99, random_state=0), ax=ax
    ),
    "map": lambda m, ax: plotting.plot_map(X[:28], LABELS * 7, ax=ax),
    "trace": lambda m, ax: plotting.plot_trace(m, ax=ax),
    "gamma": lambda m, ax: plotting.plot_distance_by_gamma(m, n_samples=20, random_state=0, ax=ax),
    "check": lambda m, ax: plotting.plot_predictive_check(
        predictive_check(m, n_samples=30, random_state=0), ax=ax
    ),
}


@pytest.mark.filterwarnings("error", "ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.parametrize("name", FIGURES)
def test_figures_render_with_labels_as_text(model, name, own_axes):
    ax = plt.subplots()[1] if own_axes else None
    figure = np.ravel(FIGURES[name](model, ax))[0].figure
    assert plt.get_fignums() == [figure.number]
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    shown = {text.get_text() for text in figure.findobj(Text)}
    if name == "roots":
        shown = set(re.findall(r"^[A-Z]: (.*) \(\d\.\d\d\)$", "\n".join(shown), re.MULTILINE))
    if name not in ("trace", "gamma", "check", "null"):
        assert set(LABELS) <= shown


def test_alignment_puts_partners_in_one_row_and_marks_additions():
    mean = FrechetMean().fit([[("a", "b"), ("c",)]])
    ax = plotting.plot_alignment(mean, [[("z",), ("c",), ("a", "y", "b")]])
    boxes = [text for text in ax.texts if text.get_bbox_patch()]
    rows = [(text.get_text(), text.get_position()[1]) for text in boxes[3:]]
    assert rows == [("a", 0), ("y", 0), ("b", 0), ("c", 1), ("z", 2)]
    dashed = [x.get_text() for x in boxes if x.get_bbox_patch().get_linestyle() in ("--", "dashed")]
    assert dashed == ["y", "z"]


def test_graphs_draw_each_edge_by_its_count():
    [ax] = plotting.plot_graphs({"": np.array([[1, 3], [0, 0]])}, vertices=["a", "b"])
    loop, arrow = ax.patches
    assert arrow.get_linewidth() == pytest.approx(3 * loop.get_linewidth())
    assert [text.get_text() for text in ax.texts] == ["a", "b"]


def test_wrong_arguments(model):
    with pytest.raises(ValueError, match="needs 9"):
        FIGURES["check"](model, plt.subplots(2)[1])
    with pytest.raises(ValueError, match="name must be one of 'gamma'"):
        plotting.plot_trace(model, "alpha")
    with pytest.raises(ValueError, match="must be a fitted PAPER"):
        plotting.plot_roots(model)
    with pytest.raises(ValueError, match="no typical graph"):
        plotting.plot_graphs({"": MarkovBaseline().fit(X)})


@pytest.mark.parametrize(
    ("model", "plot"),
    [
        (FrechetMean("edit"), plotting.plot_alignment),
        (ConsensusEstimator(algorithm="map"), plotting.plot_consensus),
    ],
)
def test_the_paths_of_a_sequence_keep_their_order(model, plot):
    model.fit([[("a", "b"), ("c", "d")]] * 4)
    ax = plot(model, [[("first",), ("a", "b", "second"), ("third",), ("c", "d", "fourth")]])
    heights = {text.get_text(): text.get_position()[1] for text in ax.texts}
    assert heights["first"] < heights["second"] < heights["third"] < heights["fourth"]


def test_alignment_shows_lost_entries_and_far_observations():
    mean = FrechetMean().fit([[("a", "b"), ("c",)]])
    X = [[("a", "b"), ("c",)], [("a", "b", "x"), ("c",)], [("b",)]]
    ax = plotting.plot_alignment(mean, X, quantiles=[1])
    boxes = [x for x in ax.texts if x.get_bbox_patch()]
    lost = [x.get_text() for x in boxes if x.get_bbox_patch().get_linestyle() in (":", "dotted")]
    assert lost == ["a", "c"]


def test_a_map_of_points_in_a_plane_keeps_their_distances():
    points = np.random.default_rng(0).normal(size=(12, 2))
    ax = plotting.plot_map(squareform(pdist(points)), points[:, 0], metric="precomputed")
    np.testing.assert_allclose(pdist(ax.collections[0].get_offsets()), pdist(points))


def test_a_map_lists_groups_that_start_with_an_underscore():
    ax = plotting.plot_map(X[:6], ["_other", "known"] * 3)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_other", "known"]


def test_checks_that_cannot_vary_are_left_out():
    X = [[path] for x in SIM([(0, 1, 2)], 3.0, 3, max_paths=1).sample(30, 0) for path in x]
    check = predictive_check(SIMEstimator(max_paths=1, random_state=0).fit(X), random_state=0)
    shown = [ax.get_title() for ax in plotting.plot_predictive_check(check) if ax.get_visible()]
    assert "path length" in shown
    assert "number of paths" not in shown
    assert "<table" in check._repr_html_()
