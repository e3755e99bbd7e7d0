"""A Prefect server whose database is busy ends no campaign."""

import asyncio
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest
from starlette.applications import Starlette
from starlette.responses import Response
from starlette.routing import Route

from fidctl.flows import runtime
from fidctl.flows.busy_database import RetryWhileBusy
from support import fidctl


def busy_for(count):
    """It answers as Prefect does: from the handler of all exceptions."""
    bodies = []

    async def echo(request):
        bodies.append(await request.body())
        if len(bodies) <= count:
            raise OSError("database is locked")
        return Response(bodies[-1], 201)

    handlers = {Exception: lambda *_: Response("busy", 503)}
    return Starlette(
        routes=[Route("/", echo, methods=["POST"])], exception_handlers=handlers
    ), bodies


def post(application):
    transport = httpx.ASGITransport(application, raise_app_exceptions=False)
    client = httpx.AsyncClient(transport=transport, base_url="http://fidctl")
    return asyncio.run(client.post("/", content=b"a task run"))


def test_our_server_repeats_a_request_until_the_database_takes_it():
    application, bodies = busy_for(3)
    response = post(RetryWhileBusy(application))
    assert (response.status_code, response.content) == (201, b"a task run")
    assert bodies == [b"a task run"] * 4


def test_it_does_not_repeat_for_ever():
    assert post(RetryWhileBusy(busy_for(10**9)[0], seconds=0.1)).status_code == 503


@pytest.mark.slow
@pytest.mark.xdist_group("prefect")
def test_a_run_goes_on_without_a_server_that_is_too_busy_for_its_tasks(toy, api):
    class Proxy(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            answer = httpx.Response(503, json={}, headers={"Retry-After": "0"})
            if not self.path.endswith("/task_runs/"):
                url, headers = api.url.removesuffix("/api") + self.path, dict(self.headers)
                answer = httpx.request(
                    self.command, url, content=body, headers=headers, trust_env=False, timeout=60
                )
            self.send_response(answer.status_code)
            self.send_header("Content-Length", str(len(answer.content)))
            self.end_headers()
            self.wfile.write(answer.content)

        do_GET = do_PATCH = do_POST

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{proxy.server_port}/api"
        settings = {"PREFECT_API_URL": url, "PREFECT_CLIENT_MAX_RETRIES": "0"}
        said = fidctl("run", toy.file, "--max-evaluations", 3, env=api.environment | settings)
        proxy.shutdown()
    assert runtime.LOST in said.stderr and "finished" in said.stdout
    assert len(toy.log()) == len(set(toy.log())) > 3
