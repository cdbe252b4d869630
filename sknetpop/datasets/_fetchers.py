"""Download public data sets in which many observations copy one thing."""

import hashlib
import os
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

import pandas as pd
from sklearn.utils import Bunch

from sknetpop._core.parameters import check_flag
from sknetpop._core.storage.atomic import replace_atomically
from sknetpop.io import read_checkins

_SERVER = "https://raw.githubusercontent.com"
_SPEECH = "Toloka/CrowdSpeech/7a43b79ef02bd91790b9d499136e3b9697e1123d/data"
_RECIPES = "CaptainCook4D/annotations/a8a920a3293c4db27099a20ddbe3a3a9be1283e3/annotation_csv"
_CASES = "bupaverse/eventdataR/b766ace34a580a37d930d285fef08f38c321d26f/data-raw"
#: Each file's folder on the server, and its SHA-256 checksum.
FILES = {
    "crowdspeech-test-clean-crowd.tsv": (
        _SPEECH,
        "7ad3834d014ac46eded1dbb574872398bc93b532208f7df2e73eaab0ffceb77c",
    ),
    "crowdspeech-test-clean-gt.txt": (
        _SPEECH,
        "c8fffc106d66792737c4789817be5089eccbd81df794f862392ed895824e7a14",
    ),
    "step_annotations.csv": (
        _RECIPES,
        "cd64296545c2e14adf27a487da0b43c7cb40bf5a6d720a7e6ecea567f67d1784",
    ),
    "activity_idx_step_idx.csv": (
        _RECIPES,
        "a9f318a618d09c515fcf44dab51a9e3659962d3eadd51ce608a5c5e4f343ee41",
    ),
    "sepsis.csv": (_CASES, "c805386f9e398afbb4f74c711f28e3292c8fb74beeb27a14bba87c841171cf61"),
}
#: A download fails when the server has sent nothing for this many seconds.
_TIMEOUT = 30
#: No more than this is read, which is several times the largest of the files.
_MOST_BYTES = 10**8
_AS_TEXT = {"dtype": str, "keep_default_na": False}
Folder = str | os.PathLike[str] | None


def _fetch(name: str, data_home: Folder, download_if_missing: bool) -> Path:
    folder = Path(data_home or os.environ.get("SKNETPOP_DATA") or "~/sknetpop_data").expanduser()
    (place, checksum), path = FILES[name], folder / name
    if path.exists() and hashlib.sha256(path.read_bytes()).hexdigest() == checksum:
        return path
    if not check_flag(download_if_missing, "download_if_missing"):
        raise OSError(f"{path} is missing or changed, and download_if_missing=False.")
    url = f"{os.environ.get('SKNETPOP_MIRROR', _SERVER).rstrip('/')}/{place}/{name}"
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with urlopen(url, timeout=_TIMEOUT) as response:
            content = response.read(_MOST_BYTES)
        if hashlib.sha256(content).hexdigest() != checksum:
            raise OSError("its checksum is not that of the published file")
    except (OSError, HTTPException) as error:
        raise OSError(
            f"{name} could not be downloaded ({error}). If you are offline, get {url} on another "
            f"machine and save it as {path}."
        ) from error
    with replace_atomically(path) as file:
        file.write(content)
    return path


def _words(texts: pd.Series) -> pd.Series:
    words = texts.str.lower().str.replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    return words.str.findall(r"[\w']+").map(lambda path: [tuple(path)])


def fetch_crowdspeech(*, data_home: Folder = None, download_if_missing: bool = True) -> Bunch:
    """Fetch about seven typed transcripts of each of 2,620 audio clips.

    The data are from Pavlichenko, Stelmakh and Ustalov (2021), under the licence CC BY 4.0.

    Parameters
    ----------
    data_home : path, optional
        The folder that caches the files. The default is the environment variable ``SKNETPOP_DATA``,
        or else ``~/sknetpop_data``.
    download_if_missing : bool, default=True
        With False, a file that is not in that folder raises an OSError. So does a failed download,
        or one that stalls for 30 seconds. The environment variable ``SKNETPOP_MIRROR`` names a
        server to use in place of GitHub's.

    Returns
    -------
    Bunch
        ``data`` is a Series of observations by clip and worker, each one path of lower-case words.
        A transcript with no word is left out. ``target`` has each clip's true text in that form,
        and ``DESCR`` the credit.
    """
    typed, truth = (
        pd.read_csv(
            _fetch(f"crowdspeech-test-clean-{name}", data_home, download_if_missing),
            sep="\t",
            header=header,
            names=["clip", "text", "worker"],
            **_AS_TEXT,
        ).assign(clip=lambda x: x["clip"].str.extract(r"(\d+)\.mp3", expand=False).astype(int))
        for name, header in [("crowd.tsv", 0), ("gt.txt", None)]
    )
    data = _words(typed.set_index(["clip", "worker"])["text"])
    return Bunch(
        data=data[data.map(lambda x: bool(x[0]))].sort_index(),
        target=_words(truth.set_index("clip")["text"]),
        DESCR="CrowdSpeech, test-clean, by Pavlichenko, Stelmakh and Ustalov (2021), with texts "
        "from LibriSpeech. Licence: CC BY 4.0.",
    )


def fetch_captaincook(*, data_home: Folder = None, download_if_missing: bool = True) -> Bunch:
    """Fetch the steps of 384 recordings of people who cook 24 recipes.

    The data are from Peddi and others (2023). Many of the cooks made errors on purpose.

    Parameters
    ----------
    data_home : path, optional
        The folder that caches the files. The default is the environment variable ``SKNETPOP_DATA``,
        or else ``~/sknetpop_data``.
    download_if_missing : bool, default=True
        With False, a file that is not in that folder raises an OSError. So does a failed download,
        or one that stalls for 30 seconds. The environment variable ``SKNETPOP_MIRROR`` names a
        server to use in place of GitHub's.

    Returns
    -------
    Bunch
        ``data`` is a Series of observations by recipe and recording, each one path of the numbers
        of the steps that were done. ``steps`` describes each number, ``has_errors`` says whether
        the publishers marked an error in a recording, and ``DESCR`` has the credit.
    """
    steps, recipes = (
        pd.read_csv(_fetch(name, data_home, download_if_missing), dtype={"recording_id": str})
        for name in ("step_annotations.csv", "activity_idx_step_idx.csv")
    )
    numbers = steps["recording_id"].str.split("_").str[0].astype(int)
    names = numbers.map(recipes.set_index("activity_idx")["activity_name"])
    steps = steps.assign(recipe=names, recording=steps["recording_id"])
    # A step that was skipped has a negative time.
    done = steps[steps["start_time"] >= 0].sort_values("start_time", kind="stable")
    texts = steps.groupby("step_id")["description"].first()
    return Bunch(
        data=done.groupby(["recipe", "recording"])["step_id"].agg(lambda x: [tuple(x.tolist())]),
        steps=texts.str.split("-", n=1).str[-1].str.strip(),
        has_errors=steps.groupby(["recipe", "recording"])["has_errors"].any(),
        DESCR="The step annotations of CaptainCook4D, by Peddi and others (2023). Licence: Apache "
        "2.0 or MIT.",
    )


def fetch_sepsis(*, data_home: Folder = None, download_if_missing: bool = True) -> Bunch:
    """Fetch the events of 1,050 cases of sepsis in one hospital.

    The data are from Mannhardt and Blinde (2017).

    Parameters
    ----------
    data_home : path, optional
        The folder that caches the files. The default is the environment variable ``SKNETPOP_DATA``,
        or else ``~/sknetpop_data``.
    download_if_missing : bool, default=True
        With False, a file that is not in that folder raises an OSError. So does a failed download,
        or one that stalls for 30 seconds. The environment variable ``SKNETPOP_MIRROR`` names a
        server to use in place of GitHub's.

    Returns
    -------
    Bunch
        ``data`` is a Series of observations by case, each one path of activities. ``log`` has the
        events with their times, ``ages`` each patient's age, and ``DESCR`` the credit.
    """
    table = pd.read_csv(_fetch("sepsis.csv", data_home, download_if_missing), sep=";", **_AS_TEXT)
    log = read_checkins(
        table,
        user="Case ID",
        time="Complete Timestamp",
        vertex="Activity",
        na_values=[],
        drop_duplicates=False,
    )
    return Bunch(
        data=log.groupby("user")["vertex"].agg(lambda x: [tuple(x)]),
        log=log,
        ages=pd.to_numeric(table["Age"], errors="coerce").groupby(table["Case ID"]).first(),
        DESCR="The sepsis event log of Mannhardt and Blinde (2017), as the package eventdataR "
        "distributes it under the MIT licence.",
    )
