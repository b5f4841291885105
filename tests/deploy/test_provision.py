import json
import stat
import subprocess
import sys
import tomllib
from datetime import timedelta

import pytest

from meek.protocol.errors import MeekError
from tests.deploy.sites import ROOT, ROSTER, contents, provision


@pytest.fixture
def site(needs_cryptography, tmp_path):
    folder = tmp_path / "my site"
    provision(folder, "init", "--host", "Dispatch.Example.org")
    provision(folder, "add", "phone", "p1")
    provision(folder, "add", "supervisor", "chief")
    return folder


def changed(site, *arguments):
    before = contents(site)
    provision(site, *arguments)
    after = contents(site)
    return {name for name in before | after if before.get(name) != after.get(name)}


def settings(path):
    return tomllib.loads((path / "meek.toml").read_text())


def table(site, content):
    path = site.parent / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def test_only_the_owner_can_read_any_file(site):
    provision(site, "roster", table(site, ROSTER))
    for path in (site, *site.rglob("*")):
        assert stat.S_IMODE(path.stat().st_mode) == (0o700 if path.is_dir() else 0o600), path


def test_a_second_run_changes_nothing(site):
    assert changed(site, "init") == changed(site, "add", "phone", "p1") == set()


def test_adding_and_removing_an_account_leaves_the_rest(site):
    own = {f"accounts/eyes/{name}" for name in ("meek.toml", "password", "ca.crt")}
    assert changed(site, "add", "observer", "eyes") == {"site.json", "broker/acl", *own}
    assert changed(site, "remove", "eyes") == {"site.json", "broker/acl", *own}
    assert not (site / "accounts/eyes").exists()


def test_renewal_replaces_certificates_but_no_authority_or_password(site):
    stems = ("broker/broker", "regions/default/coordinator")
    assert changed(site, "renew") == {f"{stem}.{kind}" for stem in stems for kind in ("crt", "key")}


def test_the_brokers_certificate_follows_its_hosts_and_meets_apples_rules(site):
    from cryptography import x509

    provision(site, "init", "--host", "dispatch.example.org", "--host", "büro.example.org")
    certificate = x509.load_pem_x509_certificate((site / "broker/broker.crt").read_bytes())
    extension = certificate.extensions.get_extension_for_class
    names = [str(name.value) for name in extension(x509.SubjectAlternativeName).value]
    assert names == ["dispatch.example.org", "xn--bro-hoa.example.org", "127.0.0.1"]
    assert list(extension(x509.ExtendedKeyUsage).value) == [x509.ExtendedKeyUsageOID.SERVER_AUTH]
    assert certificate.signature_hash_algorithm.name == "sha256"
    assert certificate.not_valid_after_utc - certificate.not_valid_before_utc < timedelta(days=825)


def test_a_lost_authority_key_is_not_quietly_replaced(site):
    (site / "authority/broker.key").unlink()
    before = contents(site)
    with pytest.raises(MeekError, match="missing or damaged"):
        provision(site, "renew")
    assert contents(site) == before


def test_each_coordinator_names_the_supervisors_of_its_own_region(site):
    provision(site, "init", "--region", "north.east")
    provision(site, "add", "console", "screen", "--supervisor", "--region", "north.east")
    provision(site, "add", "console", "wall", "--region", "north.east")
    assert settings(site / "regions/default")["supervisor"] == ["chief"]
    assert settings(site / "regions/north.east")["supervisor"] == ["screen"]
    with pytest.raises(MeekError, match="give --region"):
        provision(site, "add", "phone", "p2")


def test_removing_a_region_keeps_its_ledger(site):
    provision(site, "add", "coordinator", "north")
    (site / "regions/north/meek.db").write_text("promises")
    provision(site, "remove", "north")
    assert {path.name for path in (site / "regions/north").iterdir()} == {"meek.db", "ca.crt"}


def test_a_moved_site_is_put_right_by_init(site):
    moved = site.rename(site.with_name("moved"))
    provision(moved, "init")
    assert not [name for name, data in contents(moved).items() if str(site).encode() in data]


def test_phones_come_from_a_spreadsheets_file(site):
    csv = table(site, "ID;Lat;Lon\r\n p1 ;1,5;2\r\n\r\np2;3;4\r\n".encode("utf-16"))
    assert provision(site, "phones", csv).splitlines()[:-1] == ["added phone p2"]
    rows = [f"{n},{(site / 'accounts' / n / 'password').read_text()}" for n in ("p1", "p2")]
    assert (site / "fleets/default.csv").read_text() == "username,password\n" + "".join(rows)


def test_a_roster_is_followed_exactly_and_those_who_stay_keep_their_passwords(site):
    provision(site, "roster", table(site, ROSTER))
    password = (site / "accounts/v1/password").read_text().strip()
    provision(site, "roster", table(site, "id,user,device\nv1,u1,new\nv3,u3,d1\n"))
    app = json.loads((site / "accounts/v1/owntracks.otrc").read_text())
    assert (app["password"], app["pubTopicBase"]) == (password, "owntracks/u1/new")
    acl = (site / "broker/acl").read_text()
    assert "v2" not in acl and "u1/d1" not in acl and "owntracks/u3/d1/cmd" in acl
    provision(site, "remove", "owntracks")
    assert {path.name for path in (site / "accounts").iterdir()} == {"p1", "chief"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("add", "phone", "fine", "meek-coordinator@default"), "must be 1 to 64"),
        (("add", "observer", "chief~watch"), "must be 1 to 64"),
        (("add", "phone", "+"), "must be 1 to 64"),
        (("add", "phone", "a:b"), "colon"),
        (("add", "phone", ".."), "cannot name a folder"),
        (("add", "phone", "P1"), "differ only in case"),
        (("add", "client", "p1"), "already the name of"),
        (("add", "phone", "default"), "already the name of"),
        (("add", "coordinator", "p1"), "already the name of"),
        (("add", "phone", "p2", "--region", "north"), "no region north"),
        (("add", "phone", "p2", "--supervisor"), "is for a console"),
        (("remove", "p1", "p9"), "no account named p9"),
        (("remove", "default"), "still has accounts"),
        (("reset", "default"), "has a certificate"),
        (("init", "--host", "example.org:8883"), "with no port"),
        (("init", "--bind", "localhost"), "must be an IP address"),
        (("init", "--port", "8884"), "must all differ"),
        (("roster", "id,user,device\nv1,#,d1\n"), "line 2, column user"),
        (("roster", 'id,user,device\nv1,u1,"d\ntopic x"\n'), "column device"),
        (("roster", "id,user,device\nv1,u1,d1\nv2,u1,d1\n"), "both the device u1/d1"),
        (("roster", "id,user,device\np1,u1,d1\n"), "line 2, column id: p1 is already"),
        (("roster", "id,user,device\n"), "no rows"),
    ],
)
def test_a_bad_change_is_refused_whole(site, arguments, cause):
    if arguments[0] == "roster":
        arguments = ("roster", table(site, arguments[1]))
    before = contents(site)
    with pytest.raises(MeekError, match=cause):
        provision(site, *arguments)
    assert contents(site) == before


def test_a_damaged_record_gives_one_line_that_quotes_no_password(site):
    record = site / "site.json"
    record.write_text(record.read_text()[:-20])
    command = [sys.executable, "-m", "deploy.provision", site, "list"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 1 and result.stderr.count("\n") == 1
    assert "is damaged" in result.stderr and "password" not in result.stderr.rpartition(".json")[2]
