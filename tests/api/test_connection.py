"""What a client may do with a connection, before any route sees it."""

import json
import select
import socket
from contextlib import suppress
from http.client import HTTPResponse

import pytest

from obligor.api.app import create_app
from obligor.api.connection import MAX_HEAD, MAX_PIPELINED, Connection
from obligor.api.runtime import Load
from tests.installation import KEY, Installation, eventually, serving

LIVE = b"GET /health/live HTTP/1.1\r\n"
POST = b"POST /score HTTP/1.1\r\nAuthorization: Bearer %s\r\n" % KEY.encode()
CHUNKED = POST + b"Transfer-Encoding: chunked\r\n\r\n"
TOO_MUCH = b"a" * 3 * MAX_HEAD


class Hasty(Connection):
    tick_seconds = 0.01


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("connections")
    with Installation(f"sqlite:///{folder / 'obligor.db'}", folder) as installation:
        yield installation


@pytest.fixture(scope="module")
def patient(installed):
    return installed.serve()


@pytest.fixture(scope="module")
def hasty(installed):
    return installed.serve(create_app(load=Load(silence_seconds=0.2)), http=Hasty)


def sent(api, data):
    connection = socket.create_connection((api.base_url.host, api.base_url.port), timeout=120)
    connection.sendall(data)
    return connection


def answer(connection):
    with HTTPResponse(connection) as response:
        response.begin()
        return response.status, json.loads(response.read())


def drip(connection):
    """Send a byte now and then, until the server answers or closes."""

    def is_over():
        with suppress(ConnectionError):
            connection.sendall(b"a")
        return select.select([connection], [], [], 0)[0]

    eventually(is_over)


def read_to_end(connection):
    size = 0
    with suppress(ConnectionResetError):
        while data := connection.recv(1 << 20):
            size += len(data)
    return size


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(LIVE + b"X: " + TOO_MUCH * 100, id="header"),
        pytest.param(b"GET /" + TOO_MUCH, id="url"),
        pytest.param(LIVE + b"X: a\r\n" * MAX_HEAD, id="many headers"),
        pytest.param(b"\r\n" * MAX_HEAD, id="blank lines"),
        pytest.param(CHUNKED + b"2;" + TOO_MUCH, id="chunk extension"),
        pytest.param(CHUNKED + b"1;%s\r\n \r\n" % (b"a" * 1_000) * 300, id="many extensions"),
        pytest.param(CHUNKED + b"2\r\n{}\r\n0\r\nX: " + TOO_MUCH, id="trailer"),
    ],
)
def test_too_much_around_a_body_is_refused_without_waiting_for_its_end(patient, data):
    with sent(patient, data) as connection:
        status, problem = answer(connection)
        assert (status, problem["type"]) == (431, "urn:obligor:problem:headers-too-large")
        assert connection.recv(1) == b""


def test_each_request_on_a_connection_may_have_a_head_of_exactly_the_limit(patient):
    with sent(patient, b"") as connection:
        for size, status in ((MAX_HEAD, 200), (MAX_HEAD, 200), (MAX_HEAD + 1, 431)):
            connection.sendall((LIVE + b"X: ").ljust(size - 4, b"a") + b"\r\n\r\n")
            assert answer(connection)[0] == status


def test_a_body_may_come_in_any_number_of_small_chunks(patient):
    body = b"1\r\n \r\n" * MAX_HEAD + b"2\r\n{}\r\n0\r\n\r\n"
    with sent(patient, CHUNKED + body) as connection:
        assert answer(connection)[1]["errors"][0]["pointer"] == "/applicant"


def test_a_flood_of_requests_that_wait_for_no_answer_ends_the_connection(patient):
    with sent(patient, b"") as connection:
        with suppress(ConnectionError):
            connection.sendall((LIVE + b"\r\n") * MAX_PIPELINED * 10)
        assert read_to_end(connection) < MAX_PIPELINED * 500


def test_a_silent_connection_is_closed_and_one_between_requests_is_kept(hasty):
    with sent(hasty, LIVE + b"\r\n") as kept:
        assert answer(kept)[0] == 200
        with sent(hasty, b"") as silent:
            assert silent.recv(1) == b""
        kept.sendall(LIVE + b"\r\n")
        assert answer(kept)[0] == 200
        kept.sendall(LIVE)
        assert answer(kept)[0] == 408


@pytest.mark.parametrize("start", [LIVE + b"X: ", POST + b"Content-Length: 100000\r\n\r\n"])
def test_headers_or_a_body_that_only_drip_time_out(hasty, start):
    with sent(hasty, start) as connection:
        drip(connection)
        assert answer(connection)[0] == 408


def test_the_body_of_a_refused_request_cannot_hold_the_connection(hasty):
    with sent(hasty, b"POST /score HTTP/1.1\r\nContent-Length: 100000\r\n\r\n") as connection:
        assert answer(connection)[0] == 401
        drip(connection)
        assert read_to_end(connection) == 0


@pytest.mark.slow
def test_a_client_that_reads_nothing_is_cut_off(hasty):
    request = b"GET /static-offline-docs/swagger-ui-bundle.js HTTP/1.1\r\n\r\n"
    with sent(hasty, request * 20) as connection:

        def is_reset():
            try:
                connection.sendall(b"\r\n")
            except ConnectionError:
                return True

        eventually(is_reset)
        assert read_to_end(connection) < 20_000_000


def test_a_request_that_outlasts_a_stop_is_told_to_try_again(installed):
    load = Load()
    with serving(create_app(load=load), {"timeout_graceful_shutdown": 0}) as api:
        connection = sent(api, POST + b"Content-Length: 10\r\n\r\n")
        eventually(lambda: load.requests)
    with connection:
        assert answer(connection)[0] == 503


def test_probes_answer_head(patient):
    for path in ("/health/live", "/health/ready", "/v2/health/live", "/v2/health/ready"):
        response = patient.head(path)
        assert (response.status_code, response.content) == (200, b"")


def test_a_connection_that_is_kept_alive_and_left_idle_is_closed(installed):
    with sent(installed.serve(http=Hasty, timeout_keep_alive=0.05), LIVE + b"\r\n") as connection:
        assert answer(connection)[0] == 200
        assert connection.recv(1) == b""
