import re
import subprocess
import sys

import pytest

from obligor.cli.serving import check_platform
from obligor.errors import SetupError


def test_the_server_can_set_the_metrics_folder_before_prometheus_client_reads_it():
    check = "import sys, obligor.api.server; sys.exit('prometheus_client' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)


def test_the_service_refuses_windows_and_names_the_way_out():
    check_platform("darwin")
    with pytest.raises(SetupError, match="WSL 2 or the container"):
        check_platform("win32")


def test_behind_a_proxy_every_address_that_the_server_gives_has_the_prefix(site):
    api = site.serve(root_path="/risk")
    assert api.score()["decision_id"]
    assert api.ok("GET", "/openapi.json")["servers"] == [{"url": "/risk"}]
    addresses = re.findall(r"""(?:href=|src=|url: )["'](/[^"']*)""", api.get("/docs").text)
    assert len(addresses) >= 3
    for address in addresses:
        assert address.startswith("/risk/")
        assert api.get(address.removeprefix("/risk")).status_code == 200
    assert not re.search(r"""(href|src)=["']/""", api.get("/").text)
    assert api.post("/admin/retrain").headers["Location"].startswith("/risk/admin/jobs/")
    assert list(api.get("/v2/models/none").json()) == ["error"]
