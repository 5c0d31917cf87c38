"""Connecting to a Dask cluster, or saying promptly why that cannot be done. Importing this needs the extra."""

import asyncio
import logging
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

from distributed import Client, LocalCluster, Security, rpc
from distributed.comm.addressing import get_address_host_port
from distributed.versions import VersionMismatchWarning

from pipeline.errors import InputError, RunError
from pipeline.host.spawning import starting_children

CONNECT_S = 5.0
WORKERS_S = 15.0


def _require_scheduler(address: str) -> None:
    """Ask who is there. A client would wait for ever on another kind of server, and cannot be closed if it fails."""
    try:
        port = get_address_host_port(address)[1]
    except (ValueError, NotImplementedError):
        port = 0
    if not 0 < port < 1 << 16:
        raise InputError(f"scheduler is {address!r}; give local, or an address such as tcp://127.0.0.1:8786")

    async def kind() -> str:
        async with rpc(address, connection_args=Security().get_connection_args("client")) as peer:
            return str((await asyncio.wait_for(peer.identity(), CONNECT_S))["type"])

    try:
        with ThreadPoolExecutor(1) as pool:  # in a notebook, this thread has an event loop already
            found = pool.submit(asyncio.run, kind()).result()
    except Exception as error:
        cause = str(error) or f"no answer in {CONNECT_S:g} s"
        raise InputError(
            f"cannot reach a Dask scheduler at {address}: {cause}; is `dask scheduler` running on that port?"
        ) from None
    if found in ("Worker", "Nanny"):
        raise InputError(f"{address} is a Dask {found.lower()}; give the address that `dask scheduler` prints")


def _local_cluster() -> LocalCluster:
    """Start a worker process for each core. All its servers take free ports on loopback."""
    try:
        with starting_children():  # the workers must outlast a Ctrl-C, to finish their tasks
            return LocalCluster(
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
    except RuntimeError as error:
        raise RunError(
            f"the local Dask workers did not start ({error}); they import a script again, so its work must stand under "
            "`if __name__ == '__main__':`"
        ) from None


def _require_same_python(client: Client) -> None:
    """Code that one minor version of Python has pickled can crash another."""
    found: Any = client.get_versions()
    peers = {"scheduler": found["scheduler"]} | {f"worker {name}": facts for name, facts in found["workers"].items()}
    ours = "{}.{}".format(*sys.version_info)
    for name, facts in peers.items():
        if (theirs := ".".join(facts["host"]["python"].split(".")[:2])) != ours:
            raise InputError(f"the Dask {name} runs Python {theirs}, and this is {ours}; use the same on every host")


@contextmanager
def connected(address: str) -> Iterator[Client]:
    """Yield a client of the scheduler at `address`, or of a `local` one, once it has workers."""
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        if (address := address.strip().lower()) == "local":
            address = stack.enter_context(_local_cluster()).scheduler_address
        else:
            _require_scheduler(address)
        warnings.simplefilter("ignore", VersionMismatchWarning)  # it is a table, and mostly of no consequence
        client = stack.enter_context(Client(address, timeout=CONNECT_S, set_as_default=False))
        try:
            client.wait_for_workers(1, WORKERS_S)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no workers; start `dask worker {address}`") from None
        _require_same_python(client)
        yield client
