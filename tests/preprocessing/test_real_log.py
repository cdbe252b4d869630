"""The recipe of Bolt, Lunagómez and Nemeth on the New York check-ins."""

import pandas as pd
import pytest

from sknetpop.distances import pairwise_distances
from sknetpop.io import DataWarning, read_checkins
from sknetpop.preprocessing import CategoryMapper, CheckinSequencer, NeighborhoodSelector

MONTH = {"period": "D", "start": "2012-04-12", "end": "2012-05-12"}


@pytest.fixture(scope="module")
def path(shared_file):
    return shared_file("data/nyc_checkins.csv.gz")


@pytest.fixture(scope="module")
def log(path):
    return read_checkins(path, vertex="top_category", keep="category_id")


@pytest.fixture(scope="module")
def X(log):
    return CheckinSequencer(**MONTH, min_path_length=2, min_paths=10).fit_transform(log)


def counts(X):
    paths = [path for observation in X for path in observation]
    return len(X), len(paths), sum(map(len, paths)), len(set().union(*paths))


def test_the_vertex_must_be_chosen(path):
    with pytest.raises(ValueError, match="'category_id', 'category_name', 'top_category'"):
        read_checkins(path)


def test_counts(log, X):
    assert (len(log), log["user"].nunique()) == (147_938, 1_083)
    users, _, rows, vertices = counts(CheckinSequencer(**MONTH).fit_transform(log))
    assert (rows, users, vertices) == (34_547, 957, 9)
    assert counts(X)[:3] == (310, 5_234, 21_452)


@pytest.mark.parametrize(
    ("metric", "path_metric", "total"),
    [("matching", "lsp", 10_113_704), ("matching", "lcs", 9_596_024), ("edit", "lcs", 10_121_932)],
)
def test_sums_of_distances(X, metric, path_metric, total):
    assert pairwise_distances(X, metric=metric, path_metric=path_metric).sum() == total


def test_the_tightest_hundred(X, nyc_neighborhood_users):
    selector = NeighborhoodSelector(n_samples=100, metric="matching", path_metric="lsp")
    members = selector.fit_transform(X)
    assert X.index[selector.center_index_] == 67
    assert members.index.tolist() == nyc_neighborhood_users
    totals = pairwise_distances(members, metric="matching", path_metric="lsp").sum(axis=1)
    assert (members.index[totals.argmin()], totals.min()) == (67, 3_777)


def test_the_tree_gives_the_files_own_top_categories(log, shared_file):
    mapper = CategoryMapper(shared_file("data/foursquare_categories.csv"))
    with pytest.warns(DataWarning, match="1 label, found in 40 check-ins"):
        mapped = mapper.fit_transform(log.assign(vertex=log["category_id"]))["vertex"]
    known = ~log["category_id"].isin(list(mapper.unknown_))
    pd.testing.assert_series_equal(mapped[known].str.replace(" and ", " & "), log["vertex"][known])
