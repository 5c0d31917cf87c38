"""CURVE: keys, and the list of clients that a bound socket lets in."""

import ipaddress
import logging
import os
from contextlib import ExitStack
from pathlib import Path
from socket import create_server
from urllib.parse import urlsplit

import zmq
from zmq.utils import z85

from pipeline.config.settings import SecuritySettings
from pipeline.errors import InputError
from pipeline.host.abilities import has_ipc

log = logging.getLogger(__name__)

_DOMAIN = "cfarstream"
_PRIVATE = "private+"


def make_keys(stem: Path) -> tuple[Path, Path]:
    """Write `stem`.key and, for its owner's eyes only, `stem`.key_secret, in ZeroMQ's certificate format."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    paths = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    if any(map(os.path.lexists, paths)) or not stem.parent.is_dir():
        raise InputError(f"{paths[0]} or {paths[1]} exists, or their folder does not; give another name")
    text = f'curve\n    public-key = "{public}"\n'
    for path, mode, content in zip(paths, (0o644, 0o600), (text, f'{text}    secret-key = "{secret}"\n'), strict=True):
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(content)
    return paths


def _load(setting: str, path: Path, secret: bool = False) -> tuple[bytes, bytes]:
    from zmq.auth import load_certificate

    try:
        public, private = load_certificate(path)
        usable = len(z85.decode(public)) == 32 and (not secret or len(z85.decode(private or b"")) == 32)
    except (OSError, ValueError, KeyError):
        usable = False
    if not usable:
        suffix = ".key_secret" if secret else ".key"
        raise InputError(f"{setting} {path} is not a readable {suffix} file from `cfarstream keygen`")
    return public, private or b""


def _listed(setting: str, path: Path | None) -> set[bytes]:
    if path is None:
        return set()
    files = sorted(path.glob("*.key")) if path.is_dir() else [path]
    if not files:
        raise InputError(f"{setting} {path} holds no .key file; copy each client's public key there")
    return {_load(setting, file)[0] for file in files}


def private_endpoints(folder: str, *names: str) -> list[str]:
    """Return endpoints that only those who may read a private `folder` can use.

    They are ipc sockets in it. Where there are none, they are free ports on loopback, with a key that it holds.
    """
    if has_ipc():
        return [f"ipc://{folder}/{name}" for name in names]
    make_keys(Path(folder, "run"))
    with ExitStack() as stack:
        ports = [stack.enter_context(create_server(("127.0.0.1", 0))).getsockname()[1] for _ in names]
    return [f"{_PRIVATE}tcp://127.0.0.1:{port} {folder}" for port in ports]


def guarded(endpoint: str, settings: SecuritySettings) -> tuple[str, SecuritySettings]:
    """Return an endpoint as ZeroMQ takes it, and the keys that apply to it."""
    if endpoint.startswith(_PRIVATE):
        address, _, folder = endpoint.removeprefix(_PRIVATE).partition(" ")
        public = dict.fromkeys(("allowed_keys", "source_key", "sink_key"), Path(folder, "run.key"))
        return address, SecuritySettings(secret_key=Path(folder, "run.key_secret"), **public)
    return endpoint, SecuritySettings() if endpoint.startswith("ipc://") else settings  # its permissions guard a file


def is_local(endpoint: str) -> bool:
    """Return whether only this host can reach an endpoint."""
    if endpoint.startswith(("ipc://", "inproc://")):
        return True
    try:
        host = urlsplit(endpoint).hostname
        return host in ("localhost", "lo") or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


class Gate:
    """Admits the listed clients to a socket that is about to bind. Without a secret key it only warns, if need be."""

    def __init__(self, socket: zmq.Socket[bytes], endpoint: str, settings: SecuritySettings) -> None:
        self._authenticator = None
        if settings.secret_key is None:
            if not is_local(endpoint):
                log.warning(
                    "%s is open to other hosts, with no encryption and no check of who connects; see keygen", endpoint
                )
            return
        self._keys = _listed("allowed_keys", settings.allowed_keys)
        if socket.type == zmq.PUB:
            self._keys |= _listed("subscriber_keys", settings.subscriber_keys)
            if self._keys and settings.subscriber_keys is None:
                log.warning("allowed_keys may send as well as read; list mere subscribers in --subscriber-keys")
        if not self._keys:
            raise InputError("secret_key needs allowed_keys for a stage that binds, or any client would be let in")
        from zmq.auth.thread import ThreadAuthenticator

        socket.curve_publickey, socket.curve_secretkey = _load("secret_key", settings.secret_key, secret=True)
        socket.curve_server, socket.zap_domain = True, _DOMAIN.encode()
        self._authenticator = ThreadAuthenticator(socket.context)
        self._authenticator.configure_curve_callback(_DOMAIN, self)
        self._authenticator.start()

    def callback(self, domain: str, key: bytes) -> bool:
        """Answer the authenticator."""
        return key in self._keys

    def close(self) -> None:
        """Stop the authenticator. Close the socket first."""
        if self._authenticator is not None:
            self._authenticator.stop()


def present_keys(socket: zmq.Socket[bytes], settings: SecuritySettings, server: str) -> None:
    """Prepare a socket to connect to the stage whose public key is the setting `server`_key."""
    server_key = getattr(settings, f"{server}_key")
    if settings.secret_key is not None:
        if server_key is None:
            raise InputError(f"secret_key needs {server}_key, the public key of the {server}")
        socket.curve_publickey, socket.curve_secretkey = _load("secret_key", settings.secret_key, secret=True)
        socket.curve_serverkey = _load(f"{server}_key", server_key)[0]
