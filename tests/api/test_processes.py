"""What only real processes can show."""

import json
import os
import resource
import shlex
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from obligor.api.server import Server
from tests.installation import APPLICANT, Client, Installation, eventually, lookalikes, needs_proc

pytestmark = pytest.mark.slow


def children(pid, word):
    listed = (file.read_text().split() for file in Path(f"/proc/{pid}/task").glob("*/children"))
    found = (int(child) for some in listed for child in some)
    return [child for child in found if word in Path(f"/proc/{child}/cmdline").read_text()]


def client_of_each_worker(server, stack):
    """While one of two workers is paused, a new connection can only reach the other."""
    url, pid = server.url, server.process.pid
    workers = eventually(lambda: len(found := children(pid, "spawn_main")) == 2 and found)
    clients = []
    for paused in workers:
        os.kill(paused, signal.SIGSTOP)
        try:
            clients.append(stack.enter_context(Client(url)))
            clients[-1].ok("GET", "/health/ready")
        finally:
            os.kill(paused, signal.SIGCONT)
    return clients


@contextmanager
def more_connections_than_files(server, api):
    resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE, (200, 200))
    with ExitStack() as stack:
        for _ in range(250):
            stack.enter_context(socket.create_connection((api.base_url.host, api.base_url.port)))
        yield


@needs_proc
def test_appended_bads_raise_the_knn_pd_on_every_worker_and_after_a_restart(site):
    with site.process("serve --port 0 --workers 2 --no-worker") as server, ExitStack() as stack:
        one, other = client_of_each_worker(server, stack)
        before = one.score(model="knn")
        assert other.score(model="knn")["pd"] == before["pd"]
        one.append(lookalikes(30))
        after = one.score(model="knn")
        assert after["pd"] > before["pd"] + 0.02
        assert "obligor_appended_records_total 30.0" in other.get("/metrics").text
        eventually(lambda: other.score(model="knn")["pd"] == after["pd"])
        assert other.replay(before) == before

    restarted = site.serve()
    assert restarted.score(model="knn")["pd"] == after["pd"]
    assert [restarted.replay(each) for each in (before, after)] == [before, after]


@needs_proc
def test_metrics_outlive_a_worker_and_a_stop_lets_a_request_end(site):
    with site.process("serve --port 0 --workers 2 --no-worker") as server, ExitStack() as stack:
        clients = client_of_each_worker(server, stack)
        for client in clients * 3:
            client.score()
        counted = 'obligor_requests_total{route="/score",status="200"} 6.0'
        eventually(lambda: all(counted in client.get("/metrics").text for client in clients))
        os.kill(killed := children(server.process.pid, "spawn_main")[0], signal.SIGKILL)
        eventually(lambda: not Path(f"/proc/{killed}").exists())
        api = stack.enter_context(Client(server.url))
        metrics = api.get("/metrics").text
        assert counted in metrics
        assert metrics.count('obligor_champion{model="scorecard:1",portfolio="default"} 1.0') == 1

        def is_refused():
            try:
                socket.create_connection((api.base_url.host, api.base_url.port)).close()
            except ConnectionError:
                return True

        def interrupted_body():
            yield b'{"applicant": '
            server.process.terminate()
            eventually(is_refused)
            yield json.dumps(APPLICANT).encode() + b"}"

        answer = api.ok("POST", "/score", content=interrupted_body())
        server.process.wait(120)
    assert answer["decision_id"] in str(site.contents()["decisions"])
    events = [json.loads(line)["event"] for line in server.log.read_text().splitlines()]
    assert (events[0], events[-1]) == ("server started", "server stopped")


@needs_proc
def test_serve_prints_the_first_key_once_and_retrains_while_scoring_goes_on(site, monkeypatch):
    monkeypatch.delenv("OBLIGOR_API_KEY")
    with site.process("serve --port 0") as server:
        key = server.prints(r"only this once: (\S+)\n")[1]
        with Client(server.url, key) as api:
            api.append(lookalikes(5))
            queued = api.post("/admin/retrain", json={"promote": "always"})
            assert (queued.status_code, queued.json()["status"]) == (202, "queued")

            def ended():
                api.score()
                job = api.ok("GET", queued.headers["Location"])
                return job["finished_at"] and job

            assert eventually(ended)["models"] == ["scorecard:2"]
            eventually(lambda: api.score()["model"] == "scorecard:2")
            assert api.score()["design_set_revision"] == 2
    line = "serve --port 0 --no-worker --root-path /risk/"
    with site.process(line) as server, Client(server.url, key) as api:
        assert "/risk/openapi.json" in api.get("/docs").text
        assert "obl_" not in server.log.read_text()
        with more_connections_than_files(server, api), Client(server.url, key) as newcomer:
            newcomer.score()


def test_the_demos_curl_line_and_the_docs_examples_work(tmp_path):
    with Installation("", tmp_path) as demo:
        del os.environ["OBLIGOR_API_KEY"]
        with demo.process("demo --port 0") as server:
            _, _, url, _, header, *_, body = shlex.split(server.prints(r"curl .*\n")[0])
            with Client(server.url, header.split()[-1]) as api:
                answer = api.ok("POST", url, json.loads(body))
                assert "Balance of the checking account" in [
                    each["text"] for each in answer["reasons"]
                ]
                documented = api.ok("GET", "/openapi.json")["paths"]
                for path, names in {
                    "/score": ("champion", "named", "quote"),
                    "/score/batch": ("two",),
                    "/design-set/append": ("loan",),
                    "/admin/promote": ("plain", "pinned"),
                    "/admin/rollback": ("plain",),
                    "/admin/retrain": ("plain", "contest"),
                }.items():
                    content = documented[path]["post"]["requestBody"]["content"]
                    for name in names:
                        api.ok("POST", path, content["application/json"]["examples"][name]["value"])
    assert (tmp_path / "obligor-demo.db").exists()


@needs_proc
def test_a_killed_server_leaves_no_process_behind(tmp_path):
    command = [sys.executable, "-m", "obligor", "serve", "--port", "0", "--workers", "2"]
    with (
        Installation(f"sqlite:///{tmp_path / 'obligor.db'}", tmp_path),
        subprocess.Popen(
            command, stderr=subprocess.PIPE, text=True, env=os.environ | {"TMPDIR": str(tmp_path)}
        ) as server,
    ):
        try:
            eventually(lambda: len(children(server.pid, "spawn_main")) == 2)
            assert next(line for line in server.stderr if "worker waits for jobs" in line)
        finally:
            server.kill()
        # The pipe ends only once every process that inherited it has.
        server.communicate(timeout=120)


def test_connections_are_accepted_without_nagles_delay():
    with Server("127.0.0.1", 0) as server, socket.create_connection(server.listener.getsockname()):
        accepted, _ = server.listener.accept()
        with accepted:
            assert accepted.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
