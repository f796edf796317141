"""A web service whose workers share one store of counters.

    gunicorn --workers 4 --bind 127.0.0.1:8000 web_service:app

`POST /NAME` adds one to a counter, and `GET /NAME` reads it. Both answer with its value.
"""

import os
from collections.abc import Callable, Iterable
from typing import Any

import colocatedb

store = colocatedb.open(os.environ.get("STORE", "counters"), shared=True)


def add_one(name: str) -> bytes:
    def work(transaction: colocatedb.Transaction) -> bytes:
        value = b"%d" % (int(transaction.get(name) or 0) + 1)
        transaction.put(name, value)
        return value

    return store.transaction(work)


def app(request: dict[str, Any], start_response: Callable[..., object]) -> Iterable[bytes]:
    name = request["PATH_INFO"]
    value = add_one(name) if request["REQUEST_METHOD"] == "POST" else store.get(name, b"0")
    start_response("200 OK", [("Content-Type", "text/plain"), ("Content-Length", str(len(value)))])
    return [value]
