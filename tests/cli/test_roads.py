import json

import pytest
from click.testing import CliRunner

from meek.cli import cli
from meek.protocol.errors import MeekError
from tests.support import processes
from tests.support.maps import place, point, river

pytest.importorskip("osmium", reason="the roads extra is not installed")


def meek(*words):
    result = CliRunner().invoke(cli, ["roads", *map(str, words)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def spot(east_m, north_m):
    return "{0.lat},{0.lon}".format(place(east_m, north_m))


@pytest.fixture
def extract(tmp_path):
    (path := tmp_path / "river.osm").write_text(river().xml())
    return path


def trip(path):
    return json.loads(meek("route", path, "--from", spot(100, 0), "--to", spot(100, 400), "--json"))


def test_a_map_is_built_and_gives_a_route(extract, tmp_path):
    summary = meek("build", extract, "--out", tmp_path / "m")
    assert "17 km by car" in summary and "OpenStreetMap" in summary
    found = trip(tmp_path / "m")
    assert (round(found["distance_km"], 2), found["off_map"]) == (0.6, False)
    assert found["line"][2] == pytest.approx([place(0, 0).lat, place(0, 0).lon])


def test_an_area_keeps_only_the_roads_that_touch_it(extract, tmp_path):
    area = f"{spot(-100, -100)},{spot(100, 100)}"
    made = json.loads(meek("build", extract, "--out", tmp_path / "m", "--area", area, "--json"))
    assert made["km"]["car"] == pytest.approx(7.4, abs=0.01)
    with pytest.raises(MeekError, match="no roads inside --area"):
        meek("build", extract, "--out", tmp_path / "m", "--area", "1,1,2,2")


def ways_first(text):
    head, opening, *rest, close = text.split("\n")
    return "\n".join([head, opening, *reversed(rest), close])


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace(' id="', ' id="-').replace(' ref="', ' ref="-'),
        ways_first,
        lambda text: "\ufeff" + text.replace("\n", "\r\n"),
        lambda text: text.replace('<nd ref="4"/>', '<nd ref="4"/><nd ref="999"/>'),
    ],
    ids=["from an editor", "from a query", "from Windows", "with a node missing"],
)
def test_an_extract_as_other_programs_save_it(extract, tmp_path, saved):
    extract.write_text(saved(extract.read_text()))
    meek("build", extract, "--out", tmp_path / "m")
    assert trip(tmp_path / "m")["distance_km"] == pytest.approx(0.6, abs=0.01)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.osm.pbf", "", "is empty"),
        ("a.osm.pbf", "not an extract at all", "damaged"),
        ("a.osm.pbf", "<!DOCTYPE html><html>", "web page"),
        ("a.osm", river().xml()[:700], "damaged"),
        ("a.osm", '<osm version="0.6"/>', "no roads"),
        ("a.txt", river().xml(), "end in .osm.pbf or .osm"),
    ],
    ids=lambda value: value[:12],
)
def test_a_bad_extract_is_named_and_the_old_map_kept(tmp_path, name, content, cause):
    (tmp_path / name).write_text(content)
    (tmp_path / "m").write_text("old")
    with pytest.raises(MeekError, match=cause):
        meek("build", tmp_path / name, "--out", tmp_path / "m")
    assert (tmp_path / "m").read_text() == "old"


@pytest.mark.parametrize("limit", ["building.MOST_BYTES", "extract.MOST_WAYS"])
def test_an_oversized_extract_says_how_to_cut_it(extract, tmp_path, monkeypatch, limit):
    monkeypatch.setattr(f"meek.travel.roads.{limit}", 2)
    with pytest.raises(MeekError, match=r"too (large|many).* cut"):
        meek("build", extract, "--out", tmp_path / "m")


def test_a_bad_map_is_named(extract, tmp_path, monkeypatch):
    meek("build", extract, "--out", tmp_path / "m")
    whole = (tmp_path / "m").read_bytes()
    (tmp_path / "short").write_bytes(whole[:-100])
    (tmp_path / "flipped").write_bytes(whole[:5000] + bytes(50) + whole[5050:])
    monkeypatch.setattr("meek.travel.roads.mapfile.FORMAT", 2)
    with pytest.raises(MeekError, match="format 1, and this Meek reads format 2"):
        trip(tmp_path / "m")
    monkeypatch.undo()
    causes = {
        "short": "damaged",
        "flipped": "damaged",
        "river.osm": "not a map",
        "no": "cannot read",
    }
    for name, cause in causes.items():
        with pytest.raises(MeekError, match=cause):
            trip(tmp_path / name)


def test_a_settings_file_names_the_map_and_the_mode(extract, tmp_path):
    meek("build", extract, "--out", tmp_path / "m")
    (tmp_path / "c.toml").write_text(f"roads = '{tmp_path / 'm'}'\nmode = 'foot'\n")
    ends = "--from", spot(100, 0), "--to", spot(100, 400)
    assert meek("route", "--config", tmp_path / "c.toml", *ends).startswith("7 min on foot")


def test_a_supervisor_closes_a_bridge_and_it_stays_closed(broker, serve, connect, tmp_path):
    flags = ["--supervisor", "chief", "--roads", river().roads(tmp_path).path]
    coordinator, peer, env = serve(broker, *flags), connect(broker), {"MEEK_BROKER": broker.url}
    peer.enrol("south", **point(100, 0))

    def run(*words):
        return processes.meek(*words, env=env).stdout

    def quoted_km():
        task = ["--duration", "10m", "--start-within", "1h", "--json"]
        where = [word for name, at in point(100, 400).items() for word in (f"--{name}", at)]
        return round(json.loads(run("quote", *where, *task))["distance_km"], 1)

    corners = " ".join(spot(*corner) for corner in ((-50, 150), (50, 150), (0, 250)))
    close = [
        "roads",
        "close",
        "bridge",
        "--polygon",
        corners,
        "--until",
        "2h",
        "--note",
        "\x1b[2Jblack ice",
    ]
    assert "only a supervisor" in run(*close)
    assert run(*close, "--client", "chief").startswith("bridge is closed until")
    coordinator.stop()
    serve(broker, *flags)
    listed = run("roads", "list")
    assert "3 corners" in listed and "ice" in listed and "\x1b" not in listed
    assert quoted_km() == 6.2
    assert run("roads", "open", "bridge", "--client", "chief") == "bridge is open\n"
    assert quoted_km() == 0.6
