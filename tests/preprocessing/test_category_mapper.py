import pandas as pd
import pytest

from sknetpop.io import DataWarning
from sknetpop.preprocessing import CategoryMapper

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TREE = "1,Food and Drink,,1\n2,Asian,1,2\n3,Ramen,2,3\n4,Travel,,1\n5,Bar,1,2\n6,Bar,4,2\n"
FRAME = pd.DataFrame(
    {"Parent ID": [None, 1, 2], "Name": ["Food and Drink", "Asian", "Ramen"], "ID": [1, 2, 3]}
)


@pytest.fixture
def tree_file(tmp_path):
    def write(text):
        (tmp_path / "tree.csv").write_text(text)
        return tmp_path / "tree.csv"

    return write


@pytest.mark.parametrize(
    "tree",
    [
        TREE,
        "id;name;parent;level\n" + TREE.replace(",", ";"),
        "Title\n\n" + TREE,
        FRAME.to_csv(),
        FRAME,
    ],
    ids=["bare", "header", "title", "from pandas", "frame"],
)
def test_trees_map_ids_and_names_to_a_level(tree, tree_file):
    mapping = tree_file(tree) if isinstance(tree, str) else tree
    X = [[(3, "3", "ramen", "Food & Drink", None)]]
    top = "Food and Drink"
    assert CategoryMapper(mapping).fit_transform(X) == [[(top, top, top, top, None)]]
    assert CategoryMapper(mapping, level=2).fit_transform(X) == [[(*["Asian"] * 3, top, None)]]


def test_a_name_under_two_ancestors_is_refused_only_when_it_matters(tree_file):
    with pytest.raises(ValueError, match="'Bar' stands under each of 'Food and Drink', 'Travel'"):
        CategoryMapper(tree_file(TREE)).fit([[("Bar",)]])
    assert CategoryMapper(tree_file(TREE), level=2).fit_transform([[("Bar",)]]) == [[("Bar",)]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,a,2\n2,b,1\n", "its own ancestor"),
        ("1,a,9\n", "parent '9'"),
        ("1,a,\n1,b,\n", "Row 2 .*repeats the id"),
        ("1,a,\n2,,1\n", "Row 2 .*lacks"),
        ("a,b\n", "pass a dict"),
    ],
)
def test_bad_trees(text, message, tree_file):
    with pytest.raises(ValueError, match=message):
        CategoryMapper(tree_file(text)).fit([[("a",)]])


def test_unknown_vertices_in_a_log():
    log = pd.DataFrame({"user": [1, 2, 3, 4], "vertex": ["x", "7", "x", "a"]})
    mapper = CategoryMapper({"a": "A", 7: "B"})
    with pytest.warns(DataWarning, match="1 label, found in 2 check-ins: 'x'"):
        assert mapper.fit_transform(log)["vertex"].tolist() == ["x", "B", "x", "A"]
    assert mapper.unknown_ == {"x": 2}
    dropped = mapper.set_params(on_unknown="drop").fit_transform(log)
    assert dropped.to_numpy().tolist() == [[2, "B"], [4, "A"]]
    with pytest.raises(ValueError, match="leaves nothing"):
        mapper.transform(log.iloc[:1])
    with pytest.raises(ValueError, match="lacks 1 label"):
        mapper.set_params(on_unknown="raise").fit(log)
    assert log["vertex"].tolist() == ["x", "7", "x", "a"]


def test_dropping_removes_emptied_paths_and_users():
    X = pd.Series({"al": [("x",)], "bo": [("a", "x"), ("x",)]})
    mapper = CategoryMapper(pd.Series({"a": 0}), on_unknown="drop")
    assert mapper.fit_transform(X).to_dict() == {"bo": [(0,)]}


@pytest.mark.parametrize("mapping", [["a"], {"a": None}, {"a": []}, pd.Series([1, 2], ["a", "a"])])
def test_bad_mappings(mapping):
    with pytest.raises(ValueError, match="mapping"):
        CategoryMapper(mapping).fit([[("a",)]])
