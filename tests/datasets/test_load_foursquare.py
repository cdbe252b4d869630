import zipfile

import pandas as pd
import pytest

from sknetpop.datasets import load_foursquare

pytestmark = pytest.mark.filterwarnings("error")

NYC = "470\tv1\tc1\tCafé\t40.7\t-74.0\t-240\tWed Apr 04 02:00:09 +0000 2012\r\n".encode("latin-1")
TKY = b"15\tv2\tc2\tRamen\t35.7\t139.6\t540\tTue Apr 03 18:17:18 +0000 2012\r\n"


def test_the_plain_file_is_read_in_local_time(tmp_path):
    (tmp_path / "nyc.txt").write_bytes(NYC)
    log = load_foursquare(tmp_path / "nyc.txt", keep=["latitude", "category_id"])
    assert log.to_numpy().tolist() == [
        [470, pd.Timestamp("2012-04-03 22:00:09"), "Café", 40.7, "c1"]
    ]


def test_the_city_picks_a_file_from_the_archive(tmp_path):
    path = tmp_path / "data.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("data/dataset_TSMC2014_NYC.txt", NYC)
        archive.writestr("data/dataset_TSMC2014_TKY.txt", TKY)
        archive.writestr("data/dataset_TSMC2014_readme.txt", "About the data")
        archive.writestr("__MACOSX/data/._dataset_TSMC2014_NYC.txt", "")
    assert load_foursquare(path)["user"].tolist() == [470]
    tokyo = load_foursquare(path, city="TKY", vertex="venue_id")
    assert tokyo.to_numpy().tolist() == [[15, pd.Timestamp("2012-04-04 03:17:18"), "v2"]]


def test_a_missing_file_is_reported(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        load_foursquare(tmp_path / "absent.zip")
