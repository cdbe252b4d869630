"""Every release must open the files that earlier ones wrote. Never rewrite a sample to pass."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import stored_samples as samples

from sknetpop._core.storage.records import LAYOUTS
from sknetpop._core.storage.upgrades import FORMAT_VERSION
from sknetpop.persistence import load_model, save_model

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

HERE = Path(__file__).parent
MODELS = sorted(filter(samples.can_open, HERE.glob("format_*/*.sknetpop")))


@pytest.mark.parametrize("path", MODELS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_sample_answers_as_it_did_and_its_chains_go_on(path):
    model = load_model(path, functions=samples.FUNCTIONS)
    expected = json.loads(path.with_suffix(".json").read_text())
    np.testing.assert_allclose(samples.answers(path.stem, model), expected, rtol=1e-9, atol=1e-12)
    if getattr(model, "warm_start", False):
        model.set_params(n_draws=15).fit(samples.training_data(path.stem))
        assert {np.shape(draws)[1] for draws in model._posterior_draws().values()} == {15}


@pytest.mark.parametrize("folder", sorted(HERE.glob("format_*")), ids=lambda folder: folder.name)
def test_a_checkpoint_resumes(folder, tmp_path):
    path = shutil.copy(folder / "sis.checkpoint", tmp_path)
    # With no seed, only the file can lead to the same draws.
    model = samples.checkpointed(path).set_params(random_state=None).fit(samples.X)
    expected = json.loads((folder / "checkpoint.json").read_text())
    np.testing.assert_array_equal(model.gamma_draws_, expected)
    longer = model.set_params(n_draws=15).fit(samples.X).gamma_draws_
    np.testing.assert_array_equal(longer.shape, (2, 15))
    if folder.name == "format_1":  # It cannot go back to the start of its last block.
        np.testing.assert_array_equal(longer[:, :10], expected)


def test_every_stored_class_has_a_sample():
    content = ""
    for path in HERE.glob(f"format_{FORMAT_VERSION}/*.sknetpop"):
        with zipfile.ZipFile(path) as archive:
            content += archive.read("content.json").decode()
    assert [name for name in LAYOUTS if f'{{"{name}":' not in content] == []


def test_the_declared_state_is_that_of_the_current_format():
    """A change here needs a new format, with a step in upgrades.py. A new tag needs none."""
    pinned = json.loads((HERE / f"format_{FORMAT_VERSION}" / "fields.json").read_text())
    assert samples.declared_fields() == pinned


@pytest.mark.parametrize("path", sorted(HERE.glob("format_1/*.sknetpop")), ids=lambda x: x.stem)
def test_an_old_file_opens_whole_and_can_be_saved_again(path, tmp_path):
    with zipfile.ZipFile(path) as archive:
        [stored] = json.loads(archive.read("content.json")).values()
    save_model(load_model(path, functions=samples.FUNCTIONS), tmp_path / "again")
    model = load_model(tmp_path / "again", functions=samples.FUNCTIONS)
    public = [name for name in stored if isinstance(name, str) and not name.startswith("_")]
    assert [name for name in public if not hasattr(model, name)] == []
    assert {"r_hat", "ess"} <= set(getattr(model, "diagnostics_", ["r_hat", "ess"]))
    expected = json.loads(path.with_suffix(".json").read_text())
    np.testing.assert_allclose(samples.answers(path.stem, model), expected, rtol=1e-9, atol=1e-12)
