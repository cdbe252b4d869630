"""The fetchers, against a server on loopback that holds invented files."""

import gzip
import hashlib
import socket
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from sknetpop import datasets
from sknetpop.datasets import _fetchers

INVENTED = {
    "crowdspeech-test-clean-crowd.tsv": "INPUT:audio\tOUTPUT:transcription\tASSIGNMENT:worker_id\n"
    "a/7.mp3\tIt's a cat.\t1\na/7.mp3\tnull\t2\na/7.mp3\t...\t3\n",
    "crowdspeech-test-clean-gt.txt": "a/7.mp3\tit's a cat\n",
    "step_annotations.csv": "recording_id,step_id,start_time,end_time,description,has_errors\n"
    "1_2,5,9,12,Stir -Stir it,True\n1_2,4,2,6,Pour-Pour it,False\n1_2,6,-1,-1,Eat-Eat it,True\n",
    "activity_idx_step_idx.csv": "activity_idx,activity_name,step_indices\n1,Tea,4\n",
    "sepsis.csv": "Case ID;Activity;Complete Timestamp;Age\n"
    "NA;Arrive;2014/10/22 11:15:41.000;85\nNA;Leave;2014/10/25 11:27:00.000;\n",
}


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@pytest.fixture
def publish(tmp_path, monkeypatch):
    """Start a server, and return a function that puts a file on it."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    monkeypatch.setenv("SKNETPOP_MIRROR", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("SKNETPOP_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def put(name, content, is_expected=False):
        folder, checksum = _fetchers.FILES[name]
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        (tmp_path / folder / name).write_bytes(content)
        checksum = hashlib.sha256(content).hexdigest() if is_expected else checksum
        monkeypatch.setitem(_fetchers.FILES, name, (folder, checksum))

    yield put
    server.shutdown()
    server.server_close()


def test_download_parse_and_cache(publish, monkeypatch, tmp_path):
    for name, text in INVENTED.items():
        publish(name, text.encode(), is_expected=True)
    speech = datasets.fetch_crowdspeech()
    assert speech.data.loc[7].tolist() == [[("it's", "a", "cat")], [("null",)]]
    assert speech.target[7] == [("it's", "a", "cat")]
    recipes = datasets.fetch_captaincook()
    assert recipes.data.loc["Tea"].tolist() == [[(4, 5)]]
    assert (recipes.steps[5], recipes.has_errors.tolist()) == ("Stir it", [True])
    cases = datasets.fetch_sepsis(data_home=tmp_path / "elsewhere")
    assert (cases.data["NA"], cases.ages["NA"]) == ([("Arrive", "Leave")], 85)
    assert "Mannhardt" in cases.DESCR
    assert (tmp_path / "elsewhere" / "sepsis.csv").exists()
    monkeypatch.setenv("SKNETPOP_MIRROR", (tmp_path / "nowhere").as_uri())
    assert datasets.fetch_crowdspeech(download_if_missing=False).data.equals(speech.data)


def test_a_server_that_never_answers_is_given_up(publish, monkeypatch):
    monkeypatch.setattr(_fetchers, "_TIMEOUT", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("SKNETPOP_MIRROR", f"http://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(OSError, match=r"could not be downloaded.*timed out"):
            datasets.fetch_sepsis()


def test_a_changed_or_missing_file_is_refused_and_not_kept(publish, tmp_path):
    with pytest.raises(OSError, match=r"sepsis\.csv could not be downloaded.*404.*save it as"):
        datasets.fetch_sepsis()
    publish("sepsis.csv", b"something else")
    with pytest.raises(OSError, match="checksum"):
        datasets.fetch_sepsis()
    assert list((tmp_path / "cache").iterdir()) == []
    with pytest.raises(OSError, match="download_if_missing=False"):
        datasets.fetch_sepsis(download_if_missing=False)


def test_the_real_files_match_their_checksums_and_counts(publish, shared_file):
    for name in _fetchers.FILES:
        folder = "logs" if name == "sepsis.csv" else "downloads"
        publish(name, gzip.decompress(Path(shared_file(f"data/{folder}/{name}.gz")).read_bytes()))
    assert len(datasets.fetch_crowdspeech().target) == 2620
    recipes = datasets.fetch_captaincook().data
    assert (len(recipes), len(recipes.index.unique("recipe"))) == (384, 24)
    cases = datasets.fetch_sepsis()
    assert (len(cases.data), len(cases.log)) == (1050, 15_214)
