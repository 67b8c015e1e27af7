"""The page's server without a browser: who may use it, and what a slow or rude client can do."""

import http.client
import json
import struct
from contextlib import closing, contextmanager
from unittest.mock import Mock
from urllib.parse import urlsplit

import numpy as np
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from commands import eventually, refusal
from echoes import matrix
from insonify import Elements, Frame, Image
from insonify.live.worker_process import ENTRY
from insonify.page.pictures import pack_image
from insonify.page.requests import Cut
from insonify.page.server import PageServer
from insonify.plugins.registry import registry
from insonify_daq.model import Run
from insonify_daq.stream import Publisher
from insonify_reconstruct.service.service import Service

GEOMETRY = matrix(Elements.linear(2, 1e-3), sample_count=200)


@pytest.fixture(scope="module")
def source():
    with Publisher() as publisher, Service(publisher.endpoint, ENTRY) as service:
        publisher.start(Run(GEOMETRY))
        yield publisher, service


@contextmanager
def served(source):
    with PageServer(source[1], registry().catalogue, "127.0.0.1:0") as server:
        yield urlsplit(server.url)


def get(url, target="/", **headers):
    with closing(http.client.HTTPConnection(url.netloc, timeout=30)) as connection:
        connection.request("GET", target, headers=headers)
        response = connection.getresponse()
        response.read()
        return response


def socket_to(url, **options):
    return connect(f"ws://{url.netloc}/live", **{"origin": f"http://{url.netloc}", "proxy": None, **options})


def unpack(message):
    [length] = struct.unpack_from("<I", message)
    return json.loads(message[4 : 4 + length]), np.frombuffer(message[4 + length :], "<u2")


def test_other_host_names_and_other_origins_are_refused(source):
    with served(source) as url:
        assert "default-src 'self'" in get(url).headers["Content-Security-Policy"]
        assert get(url, Host="localhost:9").status == 200  # an SSH tunnel may use any port
        assert get(url, Host="rebound.example").status == 403
        assert get(url, Origin="http://other.example").status == 403
        assert get(url, "/../server.py").status == 404
        for origin in ("http://other.example", "http://127.0.0.1:1", "null", None):
            with pytest.raises(InvalidStatus), socket_to(url, origin=origin):
                pass


def test_off_loopback_everything_needs_the_token(source, monkeypatch):
    monkeypatch.setattr("insonify.page.server.is_loopback", lambda host: False)
    with served(source) as url:
        assert [get(url, target).status for target in ("/", "/main.js", "/?token=guess")] == [403] * 3
        with pytest.raises(InvalidStatus), socket_to(url):
            pass
        cookie = get(url, f"/?{url.query}").headers["Set-Cookie"].split(";")[0]
        assert get(url, Cookie=cookie).status == 200
        with socket_to(url, additional_headers={"Cookie": cookie}) as client:
            assert json.loads(client.recv(30))["type"] == "methods"


@pytest.mark.parametrize("host", ["0.0.0.0", "[::]", "192.0.2.1", "127.0.0.1.invalid"])
def test_no_address_off_loopback_is_served_without_a_token(source, monkeypatch, host):
    listener = Mock(getsockname=lambda: (host, 8750))
    monkeypatch.setattr("insonify.page.server._listen", lambda *_: listener)
    monkeypatch.setattr("uvicorn.Server", server := Mock())
    with PageServer(source[1], registry().catalogue, f"{host}:8750") as page:
        token = server.call_args.args[0].app._token
    assert len(token) >= 32
    assert page.url.endswith(f"/?token={token}")


def test_a_bad_page_address_is_refused_at_once(tmp_path):
    assert "HOST:PORT" in refusal("demo", "--page", "localhost:http", "--out", tmp_path)


def test_a_tab_that_does_not_draw_gets_one_image_and_then_the_newest(source):
    publisher, service = source
    view = service.views[0]

    def next_image(client, timeout):
        while True:
            if (
                isinstance(message := client.recv(timeout), bytes)
                and unpack(message)[0]["channel"] == "image0"
            ):
                return unpack(message)[0]["frame"]

    with served(source) as url, socket_to(url) as client:
        for index in range(6):
            publisher.publish(Frame(np.ones((4, 200), np.int16), GEOMETRY, index=index))
            eventually(lambda index=index: view.state.frame and view.state.frame.index == index)
            if index == 0:
                assert next_image(client, 60) == 0
        with pytest.raises(TimeoutError):
            next_image(client, 1.5)
        client.send('{"type": "shown", "channel": "image0"}')
        assert next_image(client, 60) == 5
        with pytest.raises(TimeoutError):
            next_image(client, 1.5)


@pytest.mark.parametrize(
    "request_",
    [
        "{",
        b"\x00",
        '{"type": "command", "name": "format"}',
        '{"type": "method", "view": 5, "name": "das", "options": {}}',
        '{"type": "method", "view": 0, "name": "das", "options": {"f_number": "wide"}}',
        '{"type": "medium", "text": "scan.h5"}',
    ],
)
def test_a_wrong_request_is_answered_in_words_and_changes_nothing(source, request_):
    with served(source) as url, socket_to(url) as client:
        eventually(source[1].started.is_set)
        before = source[1].views[0].recipe
        client.send(request_)
        texts = (
            json.loads(message) for message in iter(lambda: client.recv(30), None) if isinstance(message, str)
        )
        assert next(text for text in texts if text["type"] == "refused")["message"]
        assert source[1].views[0].recipe == before


def test_a_volume_is_cut_and_uneven_falling_axes_are_made_even():
    values = np.zeros((3, 2, 3))
    values[1, 0, 0], values[2, 1, 2] = 1, 0.1
    image = Image(values, {"z": [1e-3, 2e-3, 3e-3], "y": [0, 1e-3], "x": [3e-3, 1e-3, 0]})
    header, codes = unpack(pack_image(image, Cut("y")))
    assert [header["across"][key] for key in ("first", "last", "count")] == [0, 3, 4]
    level = codes.reshape(3, 4) / 65535 * 120 - 120
    assert (level[1, 3], level[2, 0]) == pytest.approx((0, -20), abs=0.01)
    header, codes = unpack(pack_image(image, Cut("z", 2)))
    assert (header["down"]["name"], header["cut"]["at"], codes.argmax()) == ("y", 3e-3, 4)


def test_a_seismic_image_is_in_metres():
    axes = {"z": [0, 400, 800], "y": [0, 5], "x": [1000, 1025]}
    header, _ = unpack(pack_image(Image(np.ones((3, 2, 2)), axes), Cut("y", 1)))
    assert [header[part]["unit"] for part in ("across", "down", "cut")] == ["m"] * 3
    assert (header["across"]["last"], header["down"]["last"]) == (1025, 800)
