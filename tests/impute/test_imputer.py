"""CheckinImputer on simulated logs, and the proof that a hidden entry cannot inform itself."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags

from sknetpop import MarkovBaseline
from sknetpop._core.encoding import GAP, Encoded
from sknetpop.impute import CheckinImputer, _training
from sknetpop.impute._entries import Entries
from sknetpop.impute._folds import Folds
from sknetpop.impute._neural_network import LabelledExamples, NeuralNetwork
from sknetpop.impute._population import PopulationCounts
from sknetpop.metrics import neg_missing_entry_log_loss
from sknetpop.model_selection import compare
from sknetpop.persistence import load_model, save_model
from sknetpop.preprocessing import CheckinSequencer


def make_log(n_users=30, n_vertices=5, seed=0):
    """Each simulated person has a vertex for each third of the day, and mostly keeps to it."""
    rng = np.random.default_rng(seed)
    users = np.repeat(np.arange(n_users), 60)
    hours = rng.uniform(0, 24 * 25, len(users))
    habits = rng.integers(n_vertices, size=(n_users, 3))[users, (hours % 24 // 8).astype(int)]
    codes = np.where(
        rng.random(len(users)) < 0.8, habits, rng.integers(n_vertices, size=len(users))
    )
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, unit="h")
    log = pd.DataFrame({"user": users, "time": times, "vertex": [f"v{k}" for k in codes]})
    return log.sample(frac=1, random_state=seed)


def hide(log, rows):
    return log.assign(vertex=log["vertex"].mask(rows))


def learn(entries, n_vertices, use_consensus, rng):
    """Return the first arguments of the functions that make examples."""
    folds = Folds.learn(entries, n_vertices, use_consensus, rng)
    return entries, PopulationCounts.from_entries(entries, n_vertices), folds, rng


@pytest.fixture(scope="module")
def fitted():
    return CheckinImputer(random_state=0).fit(make_log())


def test_times_help_and_compare_takes_a_log():
    models = {"with": CheckinImputer(random_state=0), "without": CheckinImputer(None, False, 0)}
    table = compare(models, make_log(), cv=2)
    assert table.loc["with", "accuracy"] > 0.75
    assert table.loc["without", "log_loss_diff"] > 5 * table.loc["without", "log_loss_diff_se"] > 0


def test_cross_validation_on_a_log():
    log = make_log(12)
    scores = cross_val_score(
        CheckinImputer(random_state=0), log, groups=log["user"], cv=GroupKFold(2)
    )
    assert scores.min() > 0.65


@pytest.mark.parametrize("n_vertices", [5, 40])
def test_scoring_a_row_is_predicting_it_as_a_gap(n_vertices):
    model, log = CheckinImputer(random_state=0).fit(make_log(20, n_vertices)), make_log(1, seed=1)
    proba = np.vstack([model.predict_proba(hide(log, log.index == row)) for row in log.index])
    np.testing.assert_allclose(proba.sum(axis=1), 1)
    truth = proba[log["vertex"].to_numpy(object)[:, None] == model.vertices_]
    assert neg_missing_entry_log_loss(model, log) == pytest.approx(np.log(truth).mean())


@pytest.mark.parametrize("use_consensus", [False, True])
@pytest.mark.parametrize("n_vertices", [3, 20])
def test_no_label_reaches_its_own_training_features(use_consensus, n_vertices, monkeypatch):
    """Change one label at a time, and fit everything again. Shared folds are a planted leak."""
    rng = np.random.default_rng(0)
    data = Encoded.from_coded(rng.integers(n_vertices, size=(6, 2, 4)).tolist())
    hours = np.sort(rng.uniform(0, 500, 48))
    entries = Entries(data, hours, hours).hiding(np.isin(np.arange(48), [2, 20]))

    def own_features(target, shift):
        labels = entries.labels.copy()
        labels[target] = (labels[target] + shift) % n_vertices
        examples, hidden = _training.make_examples(
            *learn(entries.with_labels(labels), n_vertices, use_consensus, np.random.default_rng(1))
        )
        return np.concatenate([x.ravel() for x in examples.take(hidden == target)])

    for target in (0, 5, 27, 47):
        assert entries.labels[target] != GAP
        np.testing.assert_array_equal(own_features(target, 0), own_features(target, 1))
    monkeypatch.setattr(PopulationCounts, "take", lambda everyone, chosen: everyone)
    assert not np.array_equal(own_features(5, 0), own_features(5, 1))


def test_gradients_against_finite_differences():
    rng = np.random.default_rng(0)
    entries = Entries(Encoded.from_coded(rng.integers(3, size=(6, 2, 4)).tolist()))
    examples, hidden = _training.make_examples(*learn(entries, 3, False, rng))
    answers = LabelledExamples.from_labels(examples, entries.labels[hidden]).true_slots
    network = _training.train_networks(*learn(entries, 3, False, rng))[0]
    weights = {name: rng.normal(0, 0.1, x.shape) for name, x in network.weights.items()}

    def at(changed):
        return NeuralNetwork(network.pair_means, network.gap_means, weights | changed)

    for name, gradient in at({}).gradients(examples, answers).items():
        step = rng.normal(0, 1e-7, gradient.shape)
        up, down = (at({name: weights[name] + x}).proba(examples) for x in (step, -step))
        change = np.log(down / up)[np.arange(len(answers)), answers].mean() / 2
        assert change == pytest.approx(np.sum(gradient * step), rel=1e-3)


@pytest.mark.parametrize("share", [0.05, 1 / 3])
def test_calibration(fitted, share):
    """The bound is five standard errors, plus 0.02. Squared probabilities are a planted bug."""
    log = make_log(150, seed=2)
    rows = np.random.default_rng(0).random(len(log)) < share
    proba = fitted.predict_proba(hide(log, rows))
    is_right = fitted.vertices_[proba.argmax(axis=1)] == log["vertex"][rows].to_numpy()
    bound = 0.02 + 5 * 0.4 / np.sqrt(rows.sum())
    assert abs(proba.max(axis=1).mean() - is_right.mean()) < bound
    assert abs((proba.max(axis=1) ** 2 / (proba**2).sum(axis=1)).mean() - is_right.mean()) > bound


@pytest.mark.parametrize(("n_users", "n_vertices"), [(1, 8), (3, 30), (12, 5)])
def test_noise_gets_no_confidence_and_no_score_on_its_own_log(n_users, n_vertices, tmp_path):
    """The labels are uniform. The score's bound is five standard errors: false alarms are 1e-6."""
    rng = np.random.default_rng(0)
    hours = pd.to_timedelta(rng.uniform(0, 2000 / n_users, 480), unit="h")
    log = pd.DataFrame({"user": np.arange(480) % n_users, "time": pd.Timestamp(2024, 1, 1) + hours})
    log = hide(log.assign(vertex=rng.integers(n_vertices, size=480)), rng.random(480) < 0.2)
    save_model(CheckinImputer(random_state=0).fit(log), tmp_path / "model")
    model, chance = load_model(tmp_path / "model"), 1 / n_vertices
    assert -np.log(model.predict_proba(log)).mean() < np.log(n_vertices) + 0.1
    assert model.score(log[::-1]) < chance + 5 * np.sqrt(chance * (1 - chance) / 380)


def test_training_observations_are_scored_without_their_own_fold():
    """As above, for observations that come without users or times."""
    X = np.random.default_rng(0).integers(10, size=(8, 6, 8)).tolist()
    assert CheckinImputer(random_state=0).fit(X).score(X) < 0.1 + 5 * 0.3 / np.sqrt(384)


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_transform_changes_only_the_gaps(fitted, dtype):
    log = make_log(3, seed=3).astype({"vertex": dtype}).assign(note="x").set_axis([7] * 180)
    rows = np.arange(180) % 7 == 0
    gapped = hide(log, rows)
    filled = fitted.transform(gapped)
    pd.testing.assert_frame_equal(filled[~rows], log[~rows])
    best = fitted.vertices_[fitted.predict_proba(gapped).argmax(axis=1)]
    assert filled["vertex"][rows].tolist() == best.tolist()
    assert gapped["vertex"].isna().sum() == rows.sum()
    assert fitted.predict_proba(log).shape == (0, 5)


def test_the_tags_are_those_of_a_transformer():
    """A pipeline takes its tags from its last step, and so is a transformer if that step is."""
    expected = get_tags(CheckinSequencer()).transformer_tags
    assert expected is not None
    assert get_tags(CheckinImputer()).transformer_tags == expected
    assert get_tags(make_pipeline(CheckinImputer())).transformer_tags == expected


def test_numbers_as_labels_and_gaps_in_fit():
    log = make_log(6).assign(vertex=lambda x: x["vertex"].str[1:].astype(int))
    filled = CheckinImputer(random_state=0).fit_transform(hide(log, log.index % 5 == 0))
    assert (filled["vertex"] == log["vertex"])[log.index % 5 == 0].mean() > 0.6


def test_a_gap_that_the_filters_drop_is_still_filled():
    log = make_log(6)
    model = CheckinImputer(CheckinSequencer(min_path_length=3, end="2024-01-15"), random_state=0)
    model.fit(log)
    for part in (log, log[log["time"] > "2024-01-20"]):
        assert model.transform(hide(part, part.index % 4 == 0))["vertex"].notna().all()


def test_bad_input(fitted):
    log = make_log(3)
    with pytest.raises(ValueError, match="fitted with times"):
        fitted.predict([[("v0", None)]])
    with pytest.raises(ValueError, match="Every entry of X is missing"):
        CheckinImputer().fit(log.assign(vertex=None))
    with pytest.raises(ValueError, match="must be a CheckinSequencer"):
        CheckinImputer("D").fit(log)
    with pytest.raises(ValueError, match=r"Row \d+ has the vertex"):
        CheckinImputer(vertices=["v0"]).fit(log)


def test_paired_errors_against_the_formula():
    """Every user has 60 entries, so the standard error is that of a plain mean."""
    X = CheckinSequencer().fit_transform(make_log())
    models = {k: MarkovBaseline(order=k, adapt=True) for k in (0, 1)}
    table = compare(models, X, cv=[(np.arange(15), np.arange(15, 30))])
    losses = [
        [neg_missing_entry_log_loss(m.fit(X[:15]), [x]) for x in X[15:]] for m in models.values()
    ]
    differences = np.subtract(*losses)
    assert sorted(table["log_loss_diff"]) == pytest.approx([0, abs(differences.mean())])
    assert sorted(table["log_loss_diff_se"]) == pytest.approx(
        [0, differences.std(ddof=1) / 15**0.5]
    )
