"""node-opcua as the server, since asyncua's own hides most of what a real PLC refuses."""

import asyncio
import contextlib
import fcntl
import json
import socket
import subprocess
from dataclasses import dataclass
from pathlib import Path

from asyncua import Client, ua

from tests.adapters.daemon.support import program

HERE = Path(__file__).parent
NAMESPACE = "urn:interop:plant"


def tag(name):
    return f'"nsu={NAMESPACE};s={name}"'


def _install():
    npm = program("npm")
    with (HERE / "package.json").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # test workers share the folder
        if not (HERE / "node_modules" / ".package-lock.json").exists():
            command = [npm, "install", "--ignore-scripts", "--no-package-lock", "--no-audit", "--no-fund"]
            subprocess.run(command, cwd=HERE, check=True)


@dataclass(frozen=True)
class NodeServer:
    url: str
    port: int
    index: int
    certificate: Path
    pki: Path
    process: subprocess.Popen

    def declare(self, service_level=255, state="Running", redundancy="None", silent=False):
        """Change what the server says of its own health. It goes on reading and writing all the same."""
        support = ["None", "Cold", "Warm", "Hot"].index(redundancy)
        health = {"serviceLevel": service_level, "state": state, "redundancy": support, "silent": silent}
        print(json.dumps(health), file=self.process.stdin, flush=True)
        next(line for line in self.process.stdout if line.startswith("DONE"))

    async def values(self, *names):
        """As another client finds them."""
        async with Client(self.url) as client:
            return await client.read_values([client.get_node(f"ns={self.index};s={name}") for name in names])

    async def set(self, name, value):
        """As the PLC's own program would."""
        async with Client(self.url) as client:
            node = client.get_node(f"ns={self.index};s={name}")
            variant = ua.Variant(value, await node.read_data_type_as_variant_type())
            await node.write_attribute(ua.AttributeIds.Value, ua.DataValue(variant, StatusCode=None))


@contextlib.contextmanager
def node_server(folder, tags, *flags):
    _install()
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    (folder / "tags.json").write_text(json.dumps(tags))
    command = ["node", HERE / "server.js", "--port", str(port), "--pki", folder, "--tags", folder / "tags.json"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*command, "--ttl", "900", *flags], text=True, **pipes) as process:
        try:
            ready = json.loads(next(line for line in process.stdout if line.startswith("READY ")).removeprefix("READY"))
            url = f"opc.tcp://127.0.0.1:{port}"
            yield NodeServer(url, port, ready["index"], Path(ready["certificate"]), folder, process)
        finally:
            process.kill()


class Wire:
    """A cable to a server on loopback, which a test can pull, slow down, or plug into another server."""

    def __init__(self, server):
        self.server, self.delay, self.answers = server, 0.0, True
        self._port, self._listener, self._tasks = 0, None, set()

    @property
    def url(self):
        return f"opc.tcp://127.0.0.1:{self._port}"

    async def plug(self):
        self._listener = await asyncio.start_server(self._join, "127.0.0.1", self._port)
        self._port = self._listener.sockets[0].getsockname()[1]

    async def pull(self):
        self._listener.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _join(self, from_client, to_client):
        from_server, to_server = await asyncio.open_connection("127.0.0.1", self.server.port)
        self._tasks.add(asyncio.create_task(self._carry(from_client, to_server, answer=False)))
        self._tasks.add(asyncio.create_task(self._carry(from_server, to_client, answer=True)))

    async def _carry(self, reader, writer, answer):
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            while data := await reader.read(65_536):
                await asyncio.sleep(self.delay * answer)
                if self.answers or not answer:
                    writer.write(data)
