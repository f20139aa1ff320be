import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest
from io_files import write

from evlab import InputError, datasets

FILES = {
    "Toy_net.tntp": "<END OF METADATA>\n1 2 900 10 0.5 0.15 4 0 25 1 ;\n",
    "Toy_trips.tntp": "<END OF METADATA>\nOrigin 1\n2 : 30;\n",
}


class Mirror(HTTPServer):
    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder))
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        self.shutdown()
        self.server_close()


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    for name, text in FILES.items():
        write(tmp_path / "site" / "Toy" / name, text)
    checksums = {name: hashlib.sha256(text.encode()).hexdigest() for name, text in FILES.items()}
    toy = datasets.Dataset("Toy", "One arc", checksums, "h", "mi", toll_weight=0.02, distance_weight=0.04)
    server = Mirror(tmp_path / "site")
    monkeypatch.setattr(datasets, "_DATASETS", (*datasets._DATASETS, toy))
    monkeypatch.setattr(datasets, "_URL", server.url)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("EVLAB_DATA", str(tmp_path / "cache"))
    yield server
    server.stop()


def test_units_and_weights_are_converted_together(mirror):
    def cost(scenario):
        roads = scenario.network
        return (
            roads.time[0] + scenario.toll_weight * roads.toll[0] + scenario.distance_weight * roads.length[0]
        )

    assert cost(datasets.load("toy", raw=True)) == pytest.approx(1.4)
    assert cost(datasets.load("toy")) == pytest.approx(1.4 * 60)


def test_the_cache_serves_when_offline(mirror, tmp_path):
    scenario = datasets.load("Toy")
    mirror.stop()
    assert datasets.load("Toy") == scenario
    with pytest.raises(InputError, match="could not be downloaded.*put it at .*empty"):
        datasets.load("Toy", cache=tmp_path / "empty")


def test_a_damaged_cache_is_mended(mirror, tmp_path):
    scenario = datasets.load("Toy")
    write(tmp_path / "cache" / "Toy" / "Toy_net.tntp", "damaged")
    assert datasets.load("Toy") == scenario


def test_a_changed_or_missing_download_is_refused(mirror, tmp_path):
    served = write(tmp_path / "site" / "Toy" / "Toy_net.tntp", "changed")
    with pytest.raises(InputError, match="does not match its checksum"):
        datasets.load("Toy")
    assert not list((tmp_path / "cache" / "Toy").iterdir())
    served.unlink()
    with pytest.raises(InputError, match="answered 404"):
        datasets.load("Toy")


def test_names_and_terms():
    assert "academic research" in datasets.info("Winnipeg").terms
    assert "Speth" in datasets.info("trucks-DE").source and "CC BY" in datasets.info("hourly").terms
    assert datasets.info("sioux falls").time_unit == "0.01 h"
    with pytest.raises(InputError, match="Did you mean 'Anaheim'"):
        datasets.info("Anahiem")


def test_checksums_are_those_of_the_public_files(shared):
    for dataset in map(datasets.info, datasets.names()):
        assert all(datasets._file(dataset, file, None, shared / "data").is_file() for file in dataset.files)


def test_a_folder_is_read_in_place_and_never_downloaded_to(mirror, tmp_path):
    for folder in ("site", "site/Toy"):
        assert datasets.load("Toy", mirror=tmp_path / folder).rates.tolist() == [30]
    write(tmp_path / "site" / "Toy" / "Toy_net.tntp", "changed")
    with pytest.raises(InputError, match="has no Toy.Toy_net.tntp that matches"):
        datasets.load("Toy", mirror=tmp_path / "site")
    assert not (tmp_path / "cache").exists()


def test_trucks_are_in_our_units(mirror, shared):
    public = Mirror(shared / "data/trucks")
    try:
        dutch = datasets.load("trucks-NL", mirror=public.url)
    finally:
        public.stop()
    roads = dutch.network
    assert (len(roads.ids), len(roads.tail), roads.geographic) == (125, 314, True)
    assert roads.length / roads.time * 60 == pytest.approx(80)
    assert dutch.rates.sum() * 8760 == pytest.approx(49_714_987.5)
    assert datasets.load("trucks-NL", mirror=shared / "data/trucks/NL") == dutch


def test_hourly_profiles(shared):
    cars, trucks = (datasets.profile(kind, mirror=shared / "data") for kind in ("cars", "trucks"))
    assert len(cars) == len(trucks) == 168 and sum(cars) == pytest.approx(168)
    assert trucks[1] / trucks[0] == pytest.approx(30476881 / 367896 / (28353372 / 367662))
    assert sum(trucks[-24:]) < sum(cars[-24:]) / 2  # few trucks drive on Sundays


def test_a_public_network_from_a_mirror(mirror, shared):
    public = Mirror(shared / "data/tntp")
    try:
        anaheim = datasets.load("Anaheim", mirror=public.url)
    finally:
        public.stop()
    assert anaheim.network.geographic and anaheim.network.length[0] == pytest.approx(1.609344)
