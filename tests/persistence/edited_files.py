"""Edit saved files at random, and check that each is refused or is safe in every public method.

``python edited_files.py FOLDER N_EDITS [FIRST_SEED]`` edits each sample of a folder. It runs as a
process of its own, so that it can cap the time and the memory and watch the files that are opened.
"""

import contextlib
import copy
import faulthandler
import io
import json
import os
import sys
import sysconfig
import tempfile
import warnings
import zipfile
import zoneinfo
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import stored_samples as samples

import sknetpop
from sknetpop._core.storage.values import RECIPES
from sknetpop.diagnostics import to_datatree
from sknetpop.persistence import load_model, save_model

MOST_SECONDS, MOST_BYTES = 60, 3 * 2**30
ODD_VALUES = [None, True, -1, 0, 1, 7, 10**6, 2**70, -0.5, 0.5, "text", [], {"float": ["nan"]}]
#: No such file exists. An attempt to open it is seen all the same.
BAIT = "/nowhere/bait"
#: Text that some library would take for a path, a name, a program or a huge number.
LOADED_VALUES = [
    *(
        BAIT,
        f"dateutil/{BAIT}",
        f"../..{BAIT}",
        "__builtins__",
        "__class__",
        "print",
        "1e999999999",
    ),
    *("I(7**7**9)", "(x + a + b)**99", "poly(x, 10**9)", "I('a' * 10**11)", f"open('{BAIT}')"),
    {"path": [BAIT]},
    {"range": [0, 10**12, 1]},
    {"numpyro": ["__builtins__", None]},
    {"bunch": [{"dict": [["__array_interface__", 1]]}]},
    {"function": "path_metric"},
]


def pick(items, rng):
    return items[rng.integers(len(items))]


class Contents:
    def __init__(self, path):
        with zipfile.ZipFile(path) as archive:
            self.members = {name: archive.read(name) for name in archive.namelist()}
        self.tree = json.loads(self.members.pop("content.json"))

    def write(self, path):
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in (self.members | {"content.json": json.dumps(self.tree)}).items():
                archive.writestr(name, content)
        return path

    def edit_array(self, rng):
        name = rng.choice([name for name in self.members if name.endswith(".npy")])
        array = np.load(io.BytesIO(self.members[name]))
        kind = rng.integers(8) if array.size and array.ndim else 0
        if kind == 0:
            array = array[None]
        elif kind == 1:
            array = array.repeat(2, rng.integers(array.ndim))
        elif kind == 2:
            array = array.astype(rng.choice(["f4", "i1", "i8", "u8", "U3"]))
        elif kind == 3:
            array = np.flip(array).T
        elif kind == 4:
            array = np.delete(array, -1, rng.integers(array.ndim))
        else:
            odd = [-1, 0, 1, 3, 100, 2**31 - 1, array.max() + 1, 1e300, 1e-300, np.nan, np.inf]
            place = rng.integers(array.size) if kind < 7 else slice(None)
            array.flat[place] = np.array(odd[rng.integers(len(odd))]).astype(array.dtype)
        np.save(buffer := io.BytesIO(), array)
        self.members[name] = buffer.getvalue()
        return f"{name}, change {kind}: {array.ravel()[:20]}"

    def place(self, rng):
        """Walk down from the root, so that a small field is as likely as a large one."""
        node, trail = self.tree, []
        while True:
            key = pick(list(node), rng) if isinstance(node, dict) else int(rng.integers(len(node)))
            trail.append(key)
            is_leaf = not isinstance(node[key], dict | list) or not node[key]
            if is_leaf or (len(trail) > 1 and rng.random() < 0.15):
                return node, key, trail
            node = node[key]

    def edit_field(self, rng):
        node, key, trail = self.place(rng)
        kind = rng.integers(5)
        if kind == 0:
            del node[key]
        elif kind == 1 and isinstance(node, list):
            node.append(node[key])
        elif kind == 2 and type(node[key]) is int:
            node[key] += int(rng.choice([-1, 1, 4]))
        else:
            node[key] = pick(ODD_VALUES, rng)
        return f"{trail}, change {kind}: {str(node)[:200]}"

    def swap(self, rng, donor):
        """Exchange two nodes, or put in one from another file, with the arrays that it needs."""
        node, key, trail = self.place(rng)
        source = self if rng.random() < 0.5 else donor
        other, other_key, other_trail = source.place(rng)
        old, new = copy.deepcopy((node[key], other[other_key]))
        if source is self:
            other[other_key] = old
        node[key] = new if source is self else self.adopt(new, donor)
        return f"{trail} becomes {other_trail}: {str(new)[:200]}"

    def adopt(self, node, donor):
        if isinstance(node, list):
            return [self.adopt(item, donor) for item in node]
        if not isinstance(node, dict):
            return node
        if list(node) == ["array"]:
            number = sum(name.endswith(".npy") for name in self.members)
            self.members[f"arrays/{number}.npy"] = donor.members[f"arrays/{node['array']}.npy"]
            return {"array": number}
        return {key: self.adopt(item, donor) for key, item in node.items()}

    def nest(self, rng):
        """Put in a loaded value, or wrap a node in the tags of recipes."""
        node, key, trail = self.place(rng)
        value = node[key] if rng.random() < 0.4 else pick(LOADED_VALUES, rng)
        for _ in range(pick([0, 0, 1, 1, 2], rng)):
            tag = pick([*RECIPES, *["tuple"] * 10], rng)
            parts = [
                pick([*ODD_VALUES, *LOADED_VALUES], rng) for _ in range(pick([0, 0, 1, 2], rng))
            ]
            parts.insert(rng.integers(len(parts) + 1), value)
            value = {tag: parts}
        for _ in range(pick([0] * 8 + [1, 40, 400], rng)):
            value = [value]
        node[key] = value
        return f"{trail} becomes {str(value)[:200]}"

    def set_parameter(self, rng):
        pair = pick(list(parameters(self.tree)), rng)
        pair[1] = pick([*ODD_VALUES, *LOADED_VALUES], rng)
        return f"the parameter {pair}"

    def edit(self, seed, rng, donor):
        has_arrays = any(name.endswith(".npy") for name in self.members)
        edits = [self.edit_array if has_arrays else self.edit_field, self.edit_field]
        edits += [partial(self.swap, donor=donor), self.nest]
        edits.append(self.set_parameter if any(parameters(self.tree)) else self.nest)
        return edits[seed % len(edits)](rng)


def parameters(node):
    """Yield the pair of the name and the value of each parameter of each estimator."""
    if isinstance(node, dict):
        for key in sorted(node.keys() & {"public", "settings"}):
            yield from (pair for pair in node[key]["dict"] if not pair[0].endswith("_"))
        node = list(node.values())
    if isinstance(node, list):
        for item in node:
            yield from parameters(item)


def public_calls(name, model, folder):
    data = samples.training_data(name)
    gapped = samples.GAPPED if data is samples.X and name != "network_mixture" else data
    arguments = {"sample": [2, 0], "summary": [], "confidence_set": []}
    arguments |= {method: [gapped] for method in ("predict", "predict_proba")}
    for method in ("score", "score_samples", "transform", "predict_cluster", "bic"):
        arguments[method] = [data[:1] if data is samples.X else data]
    if name == "topics":
        arguments["get_feature_names_out"] = []
    if name == "renewal":
        arguments["sample"] = arguments["reproduction_number"] = []
    if name == "sim_exchange":
        del arguments["sample"]  # Its chain calls a Python distance 50,000 times.
    calls = [
        partial(getattr(model, x), *given) for x, given in arguments.items() if hasattr(model, x)
    ]
    calls += [partial(repr, model), partial(to_datatree, model)]
    calls.append(partial(save_model, model, folder / "again"))
    if getattr(model, "warm_start", None) is True:
        calls.append(lambda: model.set_params(n_draws=12, n_jobs=None).fit(data))
    return calls


def outcome(sample, edited):
    """Return "refused" or "safe". Any error but a ValueError passes through."""
    try:
        if sample.suffix == ".checkpoint":
            calls = [
                partial(
                    samples.checkpointed(edited).set_params(n_draws=12).fit(samples.X).sample, 2
                )
            ]
        else:
            model = load_model(edited, functions=samples.FUNCTIONS)
            calls = public_calls(sample.stem, model, edited.parent)
    except ValueError:
        return "refused"
    except ImportError:
        if samples.HAS_NUMPYRO:
            raise
        return "refused"  # The file holds a prior that needs the extra sknetpop[epidemic].
    for call in calls:
        with contextlib.suppress(ValueError):
            call()
    return "safe"


def watch_openings(folder):
    """Return a list that collects each opened file that is not the model or an installed one."""
    homes = [folder, Path(sknetpop.__file__).parent, Path(__file__).parent, *zoneinfo.TZPATH]
    homes += [*sysconfig.get_paths().values(), *sys.path[1:], "/proc", "/sys", "/dev"]
    homes = tuple(os.path.realpath(home) for home in homes)
    strays = []

    def hook(event, arguments):
        is_file = event == "open" and isinstance(arguments[0], str | os.PathLike)
        if is_file and not os.path.realpath(arguments[0]).startswith(homes):
            strays.append(arguments[0])

    sys.addaudithook(hook)
    return strays


def peak_bytes():
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def try_edits(source, seeds, folder):
    """Print each fault, and return how often each outcome occurred."""
    files = sorted(filter(samples.can_open, source.glob("*.sknetpop")))
    files += sorted(source.glob("*.checkpoint"))
    # Libraries open files of their own when they are first imported.
    outcome(source / "sis.sknetpop", Contents(source / "sis.sknetpop").write(folder / "edited"))
    originals, outcomes, strays = list(map(Contents, files)), Counter(), watch_openings(folder)
    for sample, original in zip(files, originals, strict=True):
        for seed in seeds:
            contents = copy.deepcopy(original)
            rng = np.random.default_rng([seed, *sample.name.encode()])
            edit = f"{sample.name}, edit {seed}: {contents.edit(seed, rng, pick(originals, rng))}"
            print(
                edit, file=sys.stderr, flush=True
            )  # After a crash, the last line names its cause.
            faulthandler.dump_traceback_later(MOST_SECONDS, exit=True)
            peak = max(peak_bytes(), MOST_BYTES)
            try:
                found = outcome(sample, contents.write(folder / "edited"))
                assert not strays, f"it opened {strays}"
                assert peak_bytes() <= peak, "it took too much memory"
            except Exception as error:
                found = "faulty"
                print(f"{edit}\n    gave {error!r:.300}", flush=True)
            outcomes[found] += 1
            strays.clear()
    return outcomes


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    faulthandler.enable()
    first = int(sys.argv[3]) if len(sys.argv) > 3 else 0
    with tempfile.TemporaryDirectory() as scratch:
        seeds = range(first, first + int(sys.argv[2]))
        print(json.dumps(try_edits(Path(sys.argv[1]), seeds, Path(scratch))))
