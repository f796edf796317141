"""The two SPARQL servers, on loopback, and the one client that queries both."""

import http.client
import json
import os
import re
import socket
import subprocess
import time
from pathlib import Path
from urllib.parse import urlencode

from workload import Json, form

GRAPH = "urn:watdiv"
VIRTUOSO_BUFFERS = 340_000
# colocate's cache gets as much memory as Virtuoso's 8 KiB buffers.
CACHE_BYTES = VIRTUOSO_BUFFERS * 8192
ACCEPT = {
    "SELECT": "text/tab-separated-values",
    "ASK": "application/sparql-results+json",
    "CONSTRUCT": "application/n-triples",
    "DESCRIBE": "application/n-triples",
}


def count_rows(query_form: str, body: bytes) -> int:
    if query_form == "ASK":
        return int(json.loads(body)["boolean"])
    return body.count(b"\n") - (query_form == "SELECT")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


class Server:
    """A child process that answers at /sparql over one kept-alive connection."""

    def __init__(self, command: list[str], folder: Path, port: int, fields: dict[str, str]) -> None:
        self.command, self.folder, self.port, self.fields = command, folder, port, fields
        self.start()

    def start(self) -> None:
        log = self.folder / "server.out"
        with log.open("ab") as out:
            self.process = subprocess.Popen(self.command, cwd=self.folder, stdout=out, stderr=out)
        self.connection = http.client.HTTPConnection("127.0.0.1", self.port)
        while self.process.poll() is None:
            try:
                self.ask("ASK {}", 60)
                return
            except (OSError, http.client.HTTPException):
                self.connection.close()
                time.sleep(0.05)
        raise RuntimeError(f"{self.command[0]} did not start: see {log}")

    def close(self) -> None:
        self.connection.close()
        self.process.kill()
        self.process.wait()

    def ask(self, query: str, patience: float) -> tuple[float, int]:
        body = urlencode({**self.fields, "query": query}).encode()
        query_form = form(query)
        headers = {
            "Accept": ACCEPT[query_form],
            "Content-Type": "application/x-www-form-urlencoded",
        }
        if self.connection.sock is None:
            self.connection.connect()
        self.connection.sock.settimeout(patience)
        start = time.perf_counter()
        self.connection.request("POST", "/sparql", body, headers)
        response = self.connection.getresponse()
        results = response.read()
        seconds = time.perf_counter() - start
        return seconds, count_rows(query_form, results) if response.status == 200 else -1

    def run_pass(self, queries: list[str], cap: float) -> tuple[float, list[int]] | None:
        total, rows = 0.0, []
        for query in queries:
            try:
                seconds, count = self.ask(query, max(cap - total, 0.001))
            except TimeoutError:
                # Virtuoso goes on with some queries after their client has left.
                self.close()
                self.start()
                return None
            total += seconds
            rows.append(count)
        return total, rows


class Colocate(Server):
    def __init__(self, program: str, store: Path, *options: str) -> None:
        port = free_port()
        command = [program, "rdf", "serve", str(store), "--bind", f"127.0.0.1:{port}", *options]
        super().__init__(command, store.parent, port, {})

    def stats(self) -> Json:
        self.connection.request("GET", "/stats")
        return dict(json.load(self.connection.getresponse()))

    def resident_bytes(self) -> int:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return 1024 * int(re.findall(r"VmRSS:\s+(\d+)", status)[0])


class Virtuoso(Server):
    def __init__(self, folder: Path, data: Path) -> None:
        self.data, self.sql_port, port = data, free_port(), free_port()
        folder.mkdir(exist_ok=True)
        settings = f"""\
[Database]
DatabaseFile = virtuoso.db
TransactionFile = virtuoso.trx
ErrorLogFile = virtuoso.log
LockFile = virtuoso.lck
xa_persistent_file = virtuoso.pxa
TempStorage = TempDatabase
[TempDatabase]
DatabaseFile = temp.db
TransactionFile = temp.trx
[Parameters]
ServerPort = 127.0.0.1:{self.sql_port}
DisableUnixSocket = 1
DirsAllowed = ., {data.parent}
NumberOfBuffers = {VIRTUOSO_BUFFERS}
MaxDirtyBuffers = 250000
MaxQueryMem = 2G
ThreadsPerQuery = {os.cpu_count()}
CheckpointInterval = 0
CaseMode = 2
[HTTPServer]
ServerPort = 127.0.0.1:{port}
ServerThreads = 10
MaxKeepAlives = 10
KeepAliveTimeout = 600
[SPARQL]
ResultSetMaxRows = 100000000
MaxQueryExecutionTime = 0
MaxQueryCostEstimationTime = 0
"""
        (folder / "virtuoso.ini").write_text(settings)
        command = ["virtuoso-t", "+foreground", "+configfile", "virtuoso.ini"]
        super().__init__(command, folder, port, {"default-graph-uri": GRAPH})

    def close(self) -> None:
        super().close()
        (self.folder / "virtuoso.lck").unlink(missing_ok=True)

    def load(self) -> None:
        folder = str(self.data.parent).replace("'", "''")
        script = f"ld_dir('{folder}', '{self.data.name}', '{GRAPH}'); rdf_loader_run(); checkpoint;"
        # A new database's administrator is dba, with the password dba.
        command = ["isql-vt", f"127.0.0.1:{self.sql_port}", "dba", "dba", f"exec={script}"]
        done = subprocess.run(command, check=True, capture_output=True, text=True)
        if "*** Error" in done.stdout + done.stderr:
            raise RuntimeError(done.stdout + done.stderr)
