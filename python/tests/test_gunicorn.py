"""The example's web service under a real gunicorn, whose workers are reloaded and killed."""

import os
import random
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

import colocatedb

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="shared needs Linux")

WORKERS, RELOADS, KILLS, CLIENTS = 4, 10, 10, 3

# Each worker leaves a file once it serves, and another for each request that it begins.
HOOKS = """
def post_worker_init(worker):
    open(f"workers/{worker.pid}", "w").close()

def pre_request(worker, request):
    with open("begun", "a") as begun:
        print(request.query, worker.pid, file=begun)
"""


@contextmanager
def gunicorn(folder: Path, flags: list[str]) -> Iterator[tuple[subprocess.Popen, tuple[str, int]]]:
    (folder / "workers").mkdir()
    (folder / "hooks.py").write_text(HOOKS)
    examples = Path(__file__).parents[1] / "examples"
    with socket.create_server(("127.0.0.1", 0)) as listener, open(folder / "log", "w") as log:
        command = [sys.executable, "-m", "gunicorn", "--config=hooks.py", f"--workers={WORKERS}"]
        command += [f"--bind=fd://{listener.fileno()}", f"--pythonpath={examples}", *flags]
        server = subprocess.Popen(
            [*command, "web_service:app"],
            cwd=folder,
            env={**os.environ, "STORE": "store", "HOME": str(folder), "XDG_RUNTIME_DIR": ""},
            pass_fds=[listener.fileno()],
            stderr=log,
        )
        try:
            yield server, listener.getsockname()
        finally:
            server.terminate()
            server.wait()


def wait_until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Model:
    """What each counter may be. A request that got no answer may or may not have taken effect."""

    def __init__(self, address: tuple[str, int]) -> None:
        self.address = address
        self.is_over = False
        self.answered: dict[str, list[int]] = {f"/{name}": [] for name in "abc"}
        self.unanswered: dict[str, tuple[str, str]] = {}

    def ask(self, method: str, name: str, request: str) -> int | None:
        with socket.create_connection(self.address, timeout=120) as connection:
            try:
                connection.sendall(f"{method} {name}?{request} HTTP/1.0\r\n\r\n".encode())
                reply = connection.makefile("rb").read()
            except ConnectionError:
                reply = b""
        head, _, body = reply.partition(b"\r\n\r\n")
        assert not head or head.split()[1] == b"200", reply
        if not body:
            self.unanswered[request] = method, name
        return int(body) if body else None

    def be_client(self, client: int) -> None:
        chance, number = random.Random(client), 0
        while not self.is_over:
            method, name = chance.choice(["GET", "POST"]), chance.choice(list(self.answered))
            least, number = max(self.answered[name][-CLIENTS:], default=0), number + 1
            value = self.ask(method, name, f"{client}-{number}")
            if value is not None:
                assert value >= least + (method == "POST"), "a read was stale, or a write lost"
                if method == "POST":
                    self.answered[name].append(value)
            time.sleep(0.002)

    def check(self, store: colocatedb.Store) -> None:
        for name, values in self.answered.items():
            in_doubt = list(self.unanswered.values()).count(("POST", name))
            assert len(set(values)) == len(values) > RELOADS, "two writes gave the same value"
            assert len(values) <= int(store[name]) <= len(values) + in_doubt, "lost or doubled"


@pytest.mark.parametrize("flags", [[], ["--preload"]], ids=["plain", "preload"])
def test_no_request_fails_through_reloads_and_kills(tmp_path: Path, flags: list[str]) -> None:
    def workers() -> list[int]:
        files = sorted((tmp_path / "workers").iterdir(), key=lambda file: file.stat().st_mtime_ns)
        return [int(file.name) for file in files if Path("/proc", file.name).exists()]

    def replace(leaving: list[int]) -> None:
        wait_until(lambda: len(now := workers()) == WORKERS and not set(now) & set(leaving))
        so_far = sum(map(len, model.answered.values()))
        wait_until(
            lambda: (
                sum(map(len, model.answered.values())) > so_far + 10
                or any(client.done() for client in clients)
            )
        )

    killed = []
    with gunicorn(tmp_path, flags) as (server, address), ThreadPoolExecutor(CLIENTS) as pool:
        model = Model(address)
        clients = [pool.submit(model.be_client, client) for client in range(CLIENTS)]
        try:
            replace([])
            for event in range(RELOADS + KILLS):
                before = workers()
                if event % 2:
                    server.send_signal(signal.SIGHUP)
                    replace(before)
                else:
                    killed.append(holder_among(before) or before[0])
                    os.kill(killed[-1], signal.SIGKILL)
                    replace(killed)
        finally:
            model.is_over = True
        for client in clients:
            client.result()

    assert "Traceback" not in (tmp_path / "log").read_text()
    begun = dict(map(str.split, (tmp_path / "begun").read_text().splitlines()))
    assert all(int(begun[request]) in killed for request in model.unanswered if request in begun)
    # A worker may also be killed between taking a connection and reading it.
    assert len(model.unanswered) <= KILLS
    with colocatedb.open(tmp_path / "store") as store:
        model.check(store)


def holder_among(processes: list[int]) -> int | None:
    """The one that writes for the others, whose death is the hardest to get over."""
    for process in processes:
        for thread in Path(f"/proc/{process}/task").iterdir():
            try:
                if (thread / "comm").read_text().strip() == "colocate-accept":
                    return process
            except (FileNotFoundError, ProcessLookupError):
                continue
    return None
