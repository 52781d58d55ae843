"""Python processes, and a Dask cluster on loopback, for the length of a test."""

import socket
import subprocess
import sys
import time

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


class Cluster:
    """`first` is code that a scheduler or a worker runs before it starts."""

    def __init__(self, stack, folder):
        self._stack, self._folder, self._port = stack, folder, free_port()
        self._address = f"tcp://127.0.0.1:{self._port}"

    def start(self, *arguments):
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stderr=subprocess.DEVNULL)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process

    def scheduler(self, first=""):
        self._dask(first, "scheduler", "--port", self._port)
        wait_for(self._listening)
        return self._address

    def worker(self, first=""):
        return self._dask(
            first, "worker", self._address, "--nthreads", 1, "--no-nanny", "--local-directory", self._folder
        )

    def _dask(self, first, *arguments):
        return self.start("-c", f"{first}\nfrom dask.__main__ import main; main()", *arguments, *LOOPBACK)

    def _listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0
