"""The Caddyfile that `init --proxy` writes, in real Caddy."""

import json
import shutil
import ssl

import pytest

from meek.live.embedded import free_port
from tests.deploy.teams import PEOPLE, Page, Team, fetch
from tests.support.processes import Process, meek
from tests.support.waiting import wait_for

CADDY = shutil.which("caddy")
# On loopback alone, with a certificate from Caddy's own authority in place of a public one.
OFFLINE = """{
    admin off
    default_bind 127.0.0.1
    auto_https disable_redirects
    local_certs
    skip_install_trust
}
"""


@pytest.mark.skipif(not CADDY, reason="Caddy is not installed")
async def test_both_pages_work_behind_caddy(needs_team_extras, deploy, tmp_path):
    import aiohttp

    address = f"https://localhost:{free_port()}"
    with Team(tmp_path, PEOPLE, "--proxy", address) as team:
        team.up().wait_for_status("fault: the proxy does not serve the console")
        (tmp_path / "Caddyfile").write_text(OFFLINE + (team.site / "Caddyfile").read_text())
        homes = dict.fromkeys(("HOME", "XDG_DATA_HOME", "XDG_CONFIG_HOME"), tmp_path)
        command = [CADDY, "run", "--config", tmp_path / "Caddyfile"]
        caddy = Process(command, tmp_path / "output", homes)
        try:
            wait_for(lambda: "certificate obtained" in caddy.stderr, lambda: caddy.stderr)
            root = tmp_path / "caddy/pki/authorities/local/root.crt"
            trust = ssl.create_default_context(cafile=root)
            assert (link := team.link("r1")).startswith(f"{address}/#")
            assert Page(link, trust).sync()["own"]["name"] == "山田 花子"
            assert fetch(f"{address}/desk", trust)[1]["Location"] == "/desk/"

            token, origin = (team.site / "console-token").read_text(), {"Origin": address}
            async with aiohttp.ClientSession(headers=origin) as browser:
                page = await browser.post(f"{address}/desk/", data={"token": token}, ssl=trust)
                assert (page.status, page.url.path) == (200, "/desk/")
                async with browser.ws_connect(f"{address}/desk/live", ssl=trust) as live:
                    assert await live.receive_json()

            status = meek("site", team.site, "status", "--json", env={"SSL_CERT_FILE": root})
            assert json.loads(status.stdout)["healthy"], status.stdout
        finally:
            caddy.kill()
