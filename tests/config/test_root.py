from pathlib import Path

import pytest

from narrowlane.config.root import Config, read_config
from narrowlane.gnss.errors import InputError
from narrowlane.live.bus.health import Shard

START = 'version = 1\nproducts = ["tables"]\n'
STATION = START + '[[stations]]\nid = "A"\n'
LOCAL = STATION + 'url = "tcp://127.0.0.1:1"\n'
ROVER = LOCAL.replace("stations", "rovers")


def read(tmp_path, text):
    path = tmp_path / "service.toml"
    path.write_text(text, encoding="utf-8")
    return read_config(path)


@pytest.mark.parametrize("name", ["regional", "global", "rover-only"])
def test_the_examples_are_valid(name):
    config = read_config(Path(__file__).parents[2] / "configs" / f"{name}.toml")
    assert config.api.host == "127.0.0.1"
    assert config.downloads.antennas
    assert bool(config.stations) == bool(config.caster) == (config.ssr is None)


def test_paths_start_from_the_file(tmp_path):
    config = read(tmp_path, "\ufeff" + START.replace("\n", "\r\n") + 'orbits = "/srv/orbits"')
    assert config.products == (tmp_path / "tables",)
    assert config.orbits == Path("/srv/orbits")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('products = ["a"]', "version: is missing"),
        ('version = 2\nproducts = ["a"]', "version: Input should be 1"),
        (START + "orbit = 'x'", "orbit: is not a known key"),
        (START + "systems = 'GS'", "systems: 'GS' is not a choice"),
        (START + "[network]\nifcb = 'li-day'", "network.ifcb: li-day needs"),
        (ROVER + "method.model = 'tf'", "rovers[0].method.model: "),
        (ROVER + "method.bandz = []", "rovers[0].method.bandz: is not a known key"),
        (ROVER + "method.bands = ['E6']", "rovers[0].method: Galileo needs a second band"),
        (START + "date = ", "is not TOML"),
        (START + "[api]\nport = 70000", "api.port: "),
        (START + "[api]\nhost = '0.0.0.0'", "needs tokens"),
        (START + "[redis]\nurl = 'localhost:6379'", "redis.url: write it like"),
        (STATION, "stations[0].url: is missing"),
        (
            STATION + "url = 'ntrip://127.0.0.1:2101/'",
            "stations[0].url: a stream's address needs a mountpoint",
        ),
        (
            STATION + "url = 'ftp://host/a'",
            "stations[0].url: a stream's address cannot be read",
        ),
        (LOCAL + "position_m = [50.8, 4.4, 150]", "stations[0].position_m: is not on the Earth"),
        (LOCAL + "eccentricity_enu_m = [0, 0, nan]", "stations[0].eccentricity_enu_m[2]: "),
        (LOCAL + "password = 'a'\npassword_env = 'B'", "not both"),
        (LOCAL.replace('"A"', '"../A"'), "stations[0].id: use up to 64"),
        (LOCAL + LOCAL.removeprefix(START), "stations: the id A is used 2 times"),
    ],
)
def test_a_fault_names_the_file_and_the_key(tmp_path, text, message):
    with pytest.raises(InputError) as caught:
        read(tmp_path, text)
    assert str(caught.value).startswith(f"{tmp_path / 'service.toml'}: ")
    assert message in str(caught.value)


def test_a_password_in_a_url_shows_only_on_its_way_to_the_roles(tmp_path):
    config = read(tmp_path, STATION + "url = 'ntrip://me:se@c:r#e/t@127.0.0.1:2101/A'")
    (station,) = config.stations
    assert (station.url, station.user) == ("ntrip://127.0.0.1:2101/A", "me")
    assert station.read_password("A") == "se@c:r#e/t"
    assert "r#e" not in repr(config) + config.model_dump_json()
    assert Config.model_validate_json(config.json_with_secrets()) == config


def test_a_faulty_url_keeps_its_password_out_of_the_message(tmp_path):
    with pytest.raises(InputError, match="url") as caught:
        read(tmp_path, STATION + "url = 'me:hunter2@127.0.0.1:port/A'")
    assert "hunter2" not in str(caught.value)


def test_passwords_come_from_the_environment(tmp_path, monkeypatch):
    config = read(tmp_path, LOCAL + "password_env = 'NARROWLANE_TEST_PASSWORD'")
    with pytest.raises(InputError, match=r"station A: .* NARROWLANE_TEST_PASSWORD is not set"):
        config.check_passwords()
    monkeypatch.setenv("NARROWLANE_TEST_PASSWORD", "hunter2")
    assert config.stations[0].read_password("A") == "hunter2"


def test_every_receiver_has_one_shard_that_never_changes():
    shards = [Shard.parse(f"{index}/3") for index in range(3)]
    owners = [[s.index for s in shards if s.owns(f"S{number}")] for number in range(60)]
    assert {len(each) for each in owners} == {1}
    assert {each[0] for each in owners} == {0, 1, 2}
    assert Shard(0xCBF43926 % 1000, 1000).owns("123456789")  # CRC-32's check value
    for text in ("3/3", "1", "-1/2", "a/b", "0/0"):
        with pytest.raises(InputError, match="not a shard"):
            Shard.parse(text)
