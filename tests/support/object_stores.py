"""Object stores on loopback, for pyarrow's real clients.

Each URL has an endpoint on loopback and a dummy or anonymous login, so that no client looks for a
cloud's metadata address.
"""

import json
import logging
import os
from contextlib import contextmanager
from threading import Event, Thread
from unittest import mock

import httpx
from werkzeug import Request, Response
from werkzeug.serving import make_server

SECRET = "MARKED/secret+0451"
"""In every URL here that has a login. The word MARKED may appear in no output."""
_ESCAPED = "MARKED%2Fsecret%2B0451"


class Store:
    """Answers 503 to everything while `is_down`, and 403 with the request in it if `refuses`."""

    def __init__(self, app, url):
        self._app, self._url, self._answers = app, url, Event()
        self._answers.set()
        self.is_down = self.refuses = False
        self.address = ""

    def __call__(self, environ, start_response):
        self._answers.wait()
        app = Response(status=503) if self.is_down else _refuse if self.refuses else self._app
        return app(environ, start_response)

    def url(self, folder):
        return self._url.format(folder=folder, address=self.address)

    @contextmanager
    def hanging(self):
        """Accept connections, and never answer."""
        self._answers.clear()
        try:
            yield
        finally:
            self._answers.set()


@Request.application
def _refuse(request):
    """As real stores do, it repeats what it was sent."""
    if request.method == "HEAD":
        return Response(status=403)
    sent = f"{request.url} {request.args.get('sig')} {request.headers.get('Authorization')}"
    message = sent.replace("&", "&amp;")
    body = f"<Error><Code>AuthenticationFailed</Code><Message>{message}</Message></Error>"
    return Response(body, 403, content_type="application/xml")


@contextmanager
def _serving(store, **environment):
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with mock.patch.dict(os.environ, environment | {"no_proxy": "127.0.0.1"}):
        server = make_server("127.0.0.1", 0, store, threaded=True)
        store.address = f"127.0.0.1:{server.server_port}"
        Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield store
        finally:
            server.shutdown()


@contextmanager
def s3_on_loopback():
    from moto.server import DomainDispatcherApplication, create_backend_app

    options = "region=us-east-1&scheme=http&endpoint_override={address}"
    url = f"s3://MARKED-key:{_ESCAPED}@prices/{{folder}}?{options}"
    with _serving(
        Store(DomainDispatcherApplication(create_backend_app), url),
        AWS_EC2_METADATA_DISABLED="true",
        AWS_ACCESS_KEY_ID="MARKED-variable",
        AWS_SECRET_ACCESS_KEY=SECRET,
        AWS_DEFAULT_REGION="us-east-1",
    ) as store:
        httpx.put(f"http://{store.address}/prices", trust_env=False, timeout=120).raise_for_status()
        yield store


def azure_refusing():
    url = "abfs://account@{address}/prices/{folder}?enable_tls=false&sv=2024-08-04&sp=rl&sig="
    return _serving(Store(_refuse, url + _ESCAPED))


def google_on_loopback():
    options = "scheme=http&endpoint_override={address}&retry_limit_seconds=5"
    return _serving(Store(_Google().answer, "gs://anonymous@prices/{folder}?" + options))


class _Google:
    """As much of Google Cloud Storage's JSON API as a mirror uses. Folders have no objects."""

    def __init__(self):
        self._objects = {}

    @Request.application
    def answer(self, request):
        if request.path.startswith("/upload"):
            return self._upload(request)
        _, is_about_objects, name = request.path.partition("/prices/o")
        name = name.removeprefix("/")
        if not is_about_objects:
            return _json({"name": "prices"})
        if not name:
            return self._list(request.args.get("prefix", ""), request.args.get("delimiter"))
        if name not in self._objects:
            return _json({"error": {"code": 404, "message": "No such object"}}, 404)
        if request.method == "DELETE":
            del self._objects[name]
            return Response(status=204)
        is_download = request.args.get("alt") == "media"
        return Response(self._objects[name]) if is_download else _json(self._described(name))

    def _upload(self, request):
        name = request.args.get("name") or request.json["name"]
        if request.method == "POST":
            return Response(headers={"Location": f"{request.base_url}?name={name}"})
        self._objects[name] = request.get_data()
        return _json(self._described(name))

    def _list(self, prefix, delimiter):
        names = [name for name in sorted(self._objects) if name.startswith(prefix)]
        deeper = {name for name in names if delimiter and delimiter in name[len(prefix) :]}
        folders = {name[: name.index("/", len(prefix)) + 1] for name in deeper}
        items = [self._described(name) for name in names if name not in deeper]
        return _json({"items": items, "prefixes": sorted(folders)})

    def _described(self, name):
        size = str(len(self._objects[name]))
        return {"bucket": "prices", "name": name, "size": size, "generation": "1"}


def _json(content, status=200):
    return Response(json.dumps(content), status, content_type="application/json")
