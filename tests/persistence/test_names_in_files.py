"""No name in a file reaches code, a path or an unbounded computation."""

import io
import json
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from edited_files import BAIT, Contents
from sklearn.base import clone

from sknetpop import MarkovBaseline, SISEstimator
from sknetpop.persistence import load_model, save_model
from sknetpop.preprocessing import CategoryMapper, CheckinSequencer

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

X = [[("a", "b")], [("a", "b", "b")], [("a",)]]


def with_note(path, note, node=None):
    """Save a model with an attribute, and put another node of the tree in its place."""
    model = MarkovBaseline().fit(X)
    model.note = note
    save_model(model, path)
    contents = Contents(path)
    [pair] = [x for x in contents.tree["markov"]["public"]["dict"] if x[0] == "note"]
    pair[1] = pair[1] if node is None else node
    return contents


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ({"law": ["__builtins__", [], {"dict": []}]}, "a distribution of scipy.stats"),
        ({"function": "print"}, "one of the functions that were passed"),
        ({"numpy_dtype": ["O,O"]}, "must be bool or object"),
        ({"zone": [BAIT]}, "not in the time zone database"),
        ({"zone": [f"../..{BAIT}"]}, "not in the time zone database"),
        ({"zoned_dtype": ["s", f"dateutil/{BAIT}"]}, "must be a time zone"),
        ({"column": [{"period_dtype": ["D"]}, ["2020 CET"]]}, "must hold no text"),
        ({"bunch": [{"dict": [["__array_interface__", 1]]}]}, "double underscore"),
        ({"range": [0, 10**12, 1]}, "A range must have at most"),
        ({"decimal": ["1E+999999999"]}, "must be plain"),
        ({"fraction": ["1e999999999"]}, "a ratio of integers"),
        ({"objects": [[10**9, 10**9, 0], []]}, "An array must"),
        ({"array": 0}, "serve once"),
        (json.loads("[" * 200 + "]" * 200), "nested fewer than"),
    ],
)
def test_a_loaded_value_is_refused(tmp_path, node, message):
    path = with_note(tmp_path / "model", None, node).write(tmp_path / "edited")
    with pytest.raises(ValueError, match=message):
        load_model(path)


def test_a_prior_cannot_name_the_builtins(tmp_path):
    pytest.importorskip("numpyro")
    contents = with_note(tmp_path / "model", None, {"numpyro": ["__builtins__", None]})
    with pytest.raises(ValueError, match="a constraint of NumPyro"):
        load_model(contents.write(tmp_path / "edited"))


def test_a_generator_cannot_point_outside_of_its_buffer(tmp_path):
    contents = with_note(tmp_path / "model", np.random.RandomState(0))
    contents.tree = json.loads(json.dumps(contents.tree).replace('"pos", 624', '"pos", 99999'))
    with pytest.raises(ValueError, match="position of a generator"):
        load_model(contents.write(tmp_path / "edited"))


def test_an_array_cannot_claim_more_than_it_holds(tmp_path):
    contents, header = with_note(tmp_path / "model", None), io.BytesIO()
    description = {"descr": "<f8", "fortran_order": False, "shape": (10**9,)}
    np.lib.format.write_array_header_1_0(header, description)
    contents.members["arrays/0.npy"] = header.getvalue()
    with pytest.raises(ValueError, match="have its stated size"):
        load_model(contents.write(tmp_path / "edited"))


def test_compression_with_no_bound_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "model", "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("header.json", "{}")
    with pytest.raises(ValueError, match="use deflate"):
        load_model(tmp_path / "model")


@pytest.mark.parametrize(
    "formula",
    ["I(7**7**9)", "(x + a + b)**99", "poly(x, 10**9)", "I('a' * 10**11)", f"open('{BAIT}')"],
)
def test_a_saved_formula_is_bounded(tmp_path, formula):
    pytest.importorskip("numpyro")
    contents = Contents(Path(__file__).parent / "format_3" / "renewal.sknetpop")
    text = json.dumps(contents.tree)
    assert '"formula": "x"' in text
    contents.tree = json.loads(text.replace('"formula": "x"', f'"formula": "{formula}"'))
    with pytest.raises(ValueError, match="The formula"):
        load_model(contents.write(tmp_path / "edited"))


def test_a_time_zone_is_never_taken_for_a_path(tmp_path):
    zone = tmp_path / "zone"
    zone.write_bytes(b"TZif" + bytes(40))
    log = {"user": ["u"], "time": [pd.Timestamp(0, tz="UTC")], "vertex": ["a"]}
    with pytest.raises(ValueError, match="timezone"):
        CheckinSequencer(timezone=f"dateutil/{zone}").fit_transform(pd.DataFrame(log))


def test_a_loaded_checkpoint_is_used_only_once_it_is_confirmed(tmp_path):
    checkpoint = tmp_path / "run"
    model = SISEstimator(n_chains=1, n_draws=5, n_warmup=5, checkpoint=checkpoint, random_state=0)
    save_model(model.fit(X), tmp_path / "model")
    checkpoint.unlink()
    loaded = load_model(tmp_path / "model")
    assert loaded.checkpoint == checkpoint
    for refitted in (clone(loaded), loaded):
        with pytest.warns(UserWarning, match="neither reads nor writes checkpoint"):
            refitted.fit(X)
    assert not checkpoint.exists()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*checkpoint")
        loaded.set_params(checkpoint=checkpoint).fit(X)
    assert checkpoint.exists()


def test_a_loaded_mapper_refits_from_its_saved_tree(tmp_path):
    tree = tmp_path / "tree.csv"
    tree.write_text("id,name,parent_id\n1,Food,\n2,a,1\n3,b,1\n")
    save_model(CategoryMapper(tree).fit(X), tmp_path / "model")
    tree.write_text("id,name,parent_id\n1,Drink,\n2,a,1\n3,b,1\n")
    loaded = load_model(tmp_path / "model")
    assert clone(loaded).fit_transform(X[2:]) == [[("Food",)]]
    with pytest.raises(ValueError, match=r"came from a saved model.*level=2"):
        clone(loaded).set_params(level=2).fit(X)
    assert loaded.set_params(mapping=tree).fit_transform(X[2:]) == [[("Drink",)]]
