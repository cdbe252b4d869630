import datetime as dt
import json
import pickle
import zipfile
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import sknetpop
from sknetpop import MarkovBaseline, SIMEstimator
from sknetpop.datasets import make_checkins
from sknetpop.distances import lcs_distance
from sknetpop.persistence import load_model, save_model
from sknetpop.preprocessing import CategoryMapper, CheckinSequencer, NeighborhoodSelector

X = [[("a", "b"), ("c",)], [("a", "b", "b")], [("a", "b"), ("c",)]]
GAPPED = [[("a", None), (None,)]]


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "model.sknetpop"
    save_model(MarkovBaseline().fit(X), path)
    return path


def round_trip(model, path, **options):
    save_model(model, path)
    return load_model(path, **options)


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, content)


def test_labels_keep_their_types(path):
    labels = ["007", 7, 2.5, 10**30, True, b"\xff", ("a", (1,)), "\ud800é\n", frozenset("xy")]
    labels += [dt.date(2024, 1, 2), pd.Timestamp("2024-03-31 03:00", tz="Europe/Paris")]
    labels += [dt.time(8), pd.Timedelta("1h"), Decimal("1.10"), float("inf")]
    loaded = round_trip(MarkovBaseline().fit([[labels]]), path)
    assert list(map(repr, loaded.vertices_)) == list(map(repr, labels))


@pytest.mark.parametrize(
    "seed", [np.random.default_rng(1), np.random.RandomState(1), np.random.SeedSequence(1)]
)
def test_settings_come_back(path, seed):
    prior = stats.gamma(3, scale=0.7)
    options = {"vertices": np.array(list("abc")), "n_draws": np.int16(400), "random_state": seed}
    model = SIMEstimator(gamma_prior=prior, **options).fit(X[:1] * 9 + X)
    loaded = round_trip(model, path)
    assert loaded.summary() == model.summary()
    np.testing.assert_array_equal(*(x.fit(X[:1] * 9 + X).gamma_draws_ for x in (loaded, model)))
    with zipfile.ZipFile(path) as archive:
        assert json.loads(archive.read("header.json"))["library_version"] == sknetpop.__version__


def test_pipeline(path):
    log = make_checkins(12, random_state=0)
    log["time"] = log["time"].dt.tz_localize("UTC")
    names = log["vertex"].unique().tolist()
    tree = pd.DataFrame({"id": ["In", "Out", *names], "name": ["In", "Out", *names]})
    tree["parent"] = [None, None, *("In" if name == "Home" else "Out" for name in names)]
    pipeline = make_pipeline(
        CategoryMapper(tree),
        CheckinSequencer(gap=dt.timedelta(hours=7), timezone=ZoneInfo("Asia/Tokyo")),
        CategoryMapper({"In": 0, "Out": 1}),
        NeighborhoodSelector(8),
        MarkovBaseline(),
    ).fit(log)
    loaded = round_trip(pipeline, path)
    assert loaded.score(log) == pipeline.score(log)
    pd.testing.assert_frame_equal(loaded[1].report_, pipeline[1].report_)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_functions_are_passed_again(path):
    options = {"n_chains": 1, "n_draws": 2, "n_warmup": 0, "exchange_params": {"thin": 1}}
    model = SIMEstimator(lcs_distance, **options).fit(X)
    loaded = round_trip(model, path, functions={"path_metric": lcs_distance})
    np.testing.assert_array_equal(loaded.predict_proba(GAPPED), model.predict_proba(GAPPED))
    with pytest.raises(ValueError, match=r"functions=\{'path_metric'"):
        load_model(path)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    before = path.read_bytes()
    with pytest.raises(NotFittedError):
        save_model(MarkovBaseline(), path)
    with pytest.raises(ValueError, match="holds a FunctionTransformer"):
        save_model(make_pipeline(FunctionTransformer(), MarkovBaseline()).fit(X), path)
    with pytest.raises(ValueError, match="holds a complex"):
        save_model(MarkovBaseline().fit([[(1j,)]]), path)

    def fill_the_disk(*args, **kwargs):
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "save", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        save_model(MarkovBaseline(0).fit(X), path)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [before]


def test_damage_is_reported_or_harmless(path):
    whole, expected = path.read_bytes(), load_model(path).predict_proba(GAPPED)
    variants = [whole[:k] for k in range(0, len(whole), 97)] + [pickle.dumps(X), b"a,b\n"]
    variants += [
        whole[:k] + bytes([whole[k] ^ 0x14]) + whole[k + 1 :] for k in range(0, len(whole), 3)
    ]
    outcomes = set()
    for variant in variants:
        path.write_bytes(variant)
        try:
            outcomes.add(np.array_equal(load_model(path).predict_proba(GAPPED), expected))
        except ValueError as error:
            outcomes.add("is damaged" in str(error))
    assert outcomes == {True}


def test_newer_format(path):
    rewrite(path, "header.json", lambda text: json.dumps(json.loads(text) | {"format_version": 99}))
    with pytest.raises(ValueError, match=r"has format 99.*Upgrade"):
        load_model(path)


@pytest.mark.parametrize("content", [{"os.getcwd": {}}, {"law": ["test", [], {"dict": []}]}])
def test_a_file_cannot_name_code(path, content):
    rewrite(path, "content.json", lambda _: json.dumps(content))
    with pytest.raises(ValueError, match="damaged"):
        load_model(path)


def test_pickled_arrays_are_refused(path, tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}]), allow_pickle=True)
    rewrite(path, "arrays/0.npy", lambda _: (tmp_path / "objects.npy").read_bytes())
    with pytest.raises(ValueError, match="no pickled objects"):
        load_model(path)
