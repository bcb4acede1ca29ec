"""Registering a PACS, and reaching it and nothing else."""

import contextlib
import http.server
import socket
import ssl
import threading
from dataclasses import fields

import pytest
import trustme

from farfield_cli import Client
from farfield_pacs import _search
from farfield_pacs._address import Address
from tests.service.harness import refused
from tests.service.pacs.peer import Peer

HERE = {"host": "127.0.0.1", "port": 104}
DIMSE, WEB = HERE | {"ae_title": "PEER"}, HERE | {"protocol": "dicomweb"}


@contextlib.contextmanager
def web_server(status=204, headers=(), body=b"", context=None):
    """Gives its port, and the headers of the requests that it got."""
    seen = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(self.headers)
            self.send_response(status)
            for header in (*headers, ("Content-Length", len(body))):
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        if context:
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server.server_port, seen
        finally:
            server.shutdown()


def echo(registration, timeout_s=30, **more):
    """In this process. Gives the error's message, or `None`."""
    given = dict.fromkeys(field.name for field in fields(Address)) | {"protocol": "dimse"}
    given |= {"name": "Radiology", "own_ae_title": "FARFIELD", "timeout_s": timeout_s}
    answer = _search.ask(Address(**given | registration | more), _search.echo)
    return str(answer) if isinstance(answer, Exception) else None


def test_administrators_register_and_nobody_sees_credentials(stack, lab):
    with web_server() as (port, seen):
        id = lab.register(WEB | {"port": port, "token": "first-secret"})
        path = f"/v1/pacs/{id}"
        assert not seen
        changed = {"name": "New", **WEB, "port": port, "token": "next-secret"}
        shown = [stack.http.put(path, json=changed), *map(stack.http.get, (path, "/v1/pacs"))]
        assert all("/dicom-web" in one.text and "secret" not in one.text for one in shown)
        lab.post(f"{path}/echo")
    assert seen[0]["Authorization"] == "Bearer next-secret"
    assert seen[0]["Host"] == f"127.0.0.1:{port}"
    with Client(stack.url, lab.post("/v1/users", {"name": "Ada"})["token"]) as user:
        assert set(user.request("GET", path)) == {"id", "created_at", "name"}
        for request in (
            ("POST", "/v1/pacs", changed),
            ("PUT", path, changed),
            ("POST", f"{path}/echo"),
            ("DELETE", path),
        ):
            with refused(403):
                user.request(*request)
    assert stack.http.delete(path).status_code == 204
    assert stack.http.get(path).status_code == 404


@pytest.mark.parametrize(
    ("address", "message"),
    [
        (HERE, "ae_title is required"),
        (DIMSE | {"ae_title": "A" * 17}, "ae_title"),
        (DIMSE | {"ae_title": " "}, "ae_title"),
        (DIMSE | {"port": 65536}, "port"),
        (WEB | {"host": "http://127.0.0.1/x"}, "without scheme"),
        (WEB | {"path": "/a?b"}, "path"),
        (DIMSE | {"token": "t"}, "needs protocol 'dicomweb'"),
        (DIMSE | {"ca_certificate": "x"}, "needs tls"),
        (DIMSE | {"tls": True, "ca_certificate": "x"}, "PEM"),
    ],
)
def test_a_registration_that_cannot_work_is_refused(lab, address, message):
    with refused(422, message):
        lab.register(address)


def test_a_failed_echo_names_the_cause(lab, peer):
    id = lab.register(peer.dimse | {"ae_title": "WRONG"})
    with refused(502, "rejected the association.*'WRONG'"):
        lab.post(f"/v1/pacs/{id}/echo")
    peer.close()
    for address in (DIMSE, WEB):
        assert "connection was refused" in echo(address, port=peer.port)
    with web_server(401) as (port, _):
        assert "`password`" in echo(WEB, port=port)
    with web_server(200, body=b"<html>") as (port, _):
        assert "not DICOMweb" in echo(WEB, port=port)


@pytest.mark.parametrize("address", [DIMSE, WEB])
def test_a_silent_pacs_is_given_up(address):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert "in time" in echo(address, 0.3, port=silent.getsockname()[1])


def test_no_redirect_and_no_proxy_is_followed(monkeypatch):
    with web_server() as (elsewhere, reached):
        url = f"http://127.0.0.1:{elsewhere}"
        for name in ("http_proxy", "HTTP_PROXY"):
            monkeypatch.setenv(name, url)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.setenv(name, "")
        with web_server(307, [("Location", url)]) as (port, _):
            assert "redirect is never followed" in echo(WEB, port=port)
    assert not reached


@pytest.mark.parametrize("address", [DIMSE, WEB])
def test_tls_is_verified_both_ways(lab, address):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.configure_trust(context)
    context.verify_mode = ssl.CERT_REQUIRED
    ours = authority.issue_cert("farfield.test")
    trust = {"ca_certificate": authority.cert_pem.bytes().decode()}
    client = {
        "client_certificate": ours.cert_chain_pems[0].bytes().decode(),
        "client_key": ours.private_key_pem.bytes().decode(),
    }
    with contextlib.closing(Peer(context)) as peer, web_server(context=context) as (port, _):
        secure = address | {"tls": True, "port": peer.port if address is DIMSE else port}
        lab.post(f"/v1/pacs/{lab.register(secure | trust | client)}/echo")
        assert "not trusted" in echo(secure | client)
        assert "not trusted" in echo(secure | trust | client, host="localhost")
        assert "`client_certificate`" in echo(secure | trust)
