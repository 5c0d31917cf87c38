"""The files and messages of a release, which later releases must still take: how they are written, and unpacked.

At a release, with it installed, copy examples/plugin and examples/extensions to tests/fixtures/VERSION. Then:

    PYTHONPATH=tests python -P -m helpers.release
"""

import gzip
import os
import signal
import struct
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import msgpack
import numpy as np
import zmq

import pipeline
from helpers.places import FIXTURES
from helpers.shell import Shell, wait_for

# Files record absolute paths. A fixture has this in place of its folder, which has the same length so that HDF5's
# offsets hold.
PLACEHOLDER = b"/FOLDER".ljust(200, b"_")
FRAMES = 12
AXES = "--axes frame,pulse,channel,range"
DETECTION = (
    "--mode joint --dopplers 0,0.25 --angles 0,0.25 --detector robust,kelly --pfa 0.003 --carrier 1e10 --prf 1e3"
)
RUN = f"cfarstream replay clipped.npy {AXES} {DETECTION} --cfar measured --keep-input"
SITES = {
    "site": f"{AXES} {DETECTION}",
    "site-replica": f"{AXES} {DETECTION} --compress replica --replica replica.npy",
    "site-calibration": f"{AXES} {DETECTION} --calibration gains.npy",
}
PLUG_INS = {
    "plugin": {"blend": "run --source bench --detector blend:weight=0.5 --frames 1"},
    "extensions": {
        "huber": "replay trial.dat --steps decimate:factor=2 --estimator huber --pfa 0.01",
        "slope": "replay trial.dat --detector slope:share=0.5 --dopplers 0.25 --pfa 0.01",
    },
}


def spiky_cubes(seed, frames):
    """Whole numbers (frame, pulse, channel, range) with three targets. NumPy never changes RandomState."""
    rng = np.random.RandomState(seed)
    noise = rng.standard_normal((frames, 2, 2, 256)).view(complex)
    cubes = 20 * noise * np.sqrt(rng.gamma(0.7, size=(frames, 1, 1, 128)))
    cubes[..., [20, 50, 90]] += 200 * np.array([1, 1j])[:, None, None]
    return cubes.round().astype("<c8")


def folder_with_inputs(parent):
    """Make a folder whose path is as long as the PLACEHOLDER, with the recordings that the commands above name."""
    folder = Path(str(parent.resolve() / "x").ljust(len(PLACEHOLDER), "x"))
    folder.mkdir()
    np.save(folder / "survey.npy", spiky_cubes(0, 60))
    np.save(folder / "later.npy", later := spiky_cubes(1, FRAMES))
    np.save(folder / "clipped.npy", later.view("<f4").clip(-150, 150).view("<c8"))
    np.save(folder / "replica.npy", np.array([1, 0.25j, -0.125]))
    np.save(folder / "gains.npy", np.array([1, 0.5 + 1j]))
    (folder / "trial.dat").write_bytes(struct.pack("<4sIId", b"BNCH", 4, 128, 1e6) + later[:2].tobytes())
    return folder


def unpack(fixture, folder):
    """Put a fixture into a `folder_with_inputs`, as if it had been written there."""
    path = folder / fixture.stem
    path.write_bytes(gzip.decompress(fixture.read_bytes()).replace(PLACEHOLDER, bytes(folder)))
    return path


def site_outcome(shell, name):
    """Return the thresholds and detections of another recording under a site's file."""
    shell.run(f"cfarstream replay later.npy {SITES[name]} --thresholds {name}.h5 --out {name}-run.h5")
    run = pipeline.read_run(shell.folder / f"{name}-run.h5")
    columns = {column: run.detections[column] for column in ("frame", "range", "steering", "detector", "statistic")}
    return columns | {"thresholds": run.table("thresholds")["threshold"], "exact": run.detectors["threshold"]}


def plug_in_outcome(shell, name, command):
    """Return the statistics of a command that uses plug-ins."""
    shell.run(f"cfarstream {command} --out {name}.h5")
    return pipeline.read_run(shell.folder / f"{name}.h5").statistics[:]


def _kill_a_run(shell):
    process, path = shell.start(f"{RUN} --out killed.h5 --rate 1"), shell.folder / "killed.h5"
    wait_for(lambda: path.exists() and len(pipeline.read_run(path).frames) >= FRAMES // 2)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def _overhear(shell, cfar):
    """Run the stages with a relay in each link, and return the messages that passed, by link."""
    heard, routes = {}, {}
    with ExitStack() as stack:
        context = stack.enter_context(zmq.Context())

        def socket(kind, name):
            made = stack.enter_context(context.socket(kind))
            made.linger = 0
            (made.bind if kind == zmq.ROUTER else made.connect)(f"ipc://{name}")
            return made

        links = {name: (socket(zmq.ROUTER, f"{name}-relay"), socket(zmq.DEALER, name)) for name in ("source", "sink")}
        links["control"] = socket(zmq.ROUTER, "control-relay"), socket(zmq.DEALER, "control")
        (feed := socket(zmq.SUB, "feed")).subscribe(b"")

        def relay_until_done(*processes):
            while any(process.poll() is None for process in processes):
                for name, (router, dealer) in links.items():
                    while router.poll(1):
                        routes[name], *parts = router.recv_multipart()
                        heard.setdefault(f"to {name}", []).append(parts)
                        dealer.send_multipart(parts)
                    while dealer.poll(1):
                        heard.setdefault(f"from {name}", []).append(parts := dealer.recv_multipart())
                        router.send_multipart([routes[name], *parts])
                while feed.poll(1):
                    heard.setdefault("feed", []).append(feed.recv_multipart())

        sink = shell.start(
            f"cfarstream record --out {cfar}.h5 --sink-endpoint ipc://sink --publish-endpoint ipc://feed"
        )
        ends = "--source-endpoint ipc://source-relay --sink-endpoint ipc://sink-relay --control-endpoint ipc://control"
        detector = shell.start(f"cfarstream detect {DETECTION} --cfar {cfar} {ends}")
        for change in ("--pfa 0.01", "--detector kelly:none=1"):
            relay_until_done(shell.start(f"cfarstream control ipc://control-relay {change}"))
        source = shell.start(f"cfarstream publish clipped.npy {AXES} --frames 2 --source-endpoint ipc://source")
        relay_until_done(source, detector, sink)
        for process in (source, detector, sink):
            shell.finish(process)
    return {link: _without_repeats(messages) for link, messages in heard.items()}


def _without_repeats(messages):
    """Keep the last of the messages that have the same kind, number and keys."""

    def key(parts):
        header = msgpack.unpackb(parts[0])
        return header["kind"], header.get("sequence"), *header.get("meta", {})

    return list({key(parts): parts for parts in messages}.values())


def write(fixtures, shell):
    """Write a release's fixtures beside the copies of its plug-ins."""
    folder, outcomes = shell.folder, {}
    shell.run(f"{RUN} --out finished.h5 --frames {FRAMES // 2}")
    _kill_a_run(shell)
    (folder / "messages.msgpack").write_bytes(msgpack.packb({c: _overhear(shell, c) for c in ("exact", "measured")}))
    for name, flags in SITES.items():
        shell.run(f"cfarstream calibrate survey.npy {flags} --out {name}.h5")
        outcomes |= {f"{name} {key}": values for key, values in site_outcome(shell, name).items()}
    for package, commands in PLUG_INS.items():
        install = ["install", "-q", "--no-deps", "--no-build-isolation", "--no-index", "--target", folder / package]
        subprocess.run([sys.executable, "-m", "pip", *install, fixtures / package], check=True)
        os.environ["PYTHONPATH"] = str(folder / package)
        outcomes |= {name: plug_in_outcome(shell, name, command) for name, command in commands.items()}
    np.savez(folder / "outcomes.npz", **outcomes)
    for name in ["finished.h5", "killed.h5", "messages.msgpack", "outcomes.npz", *(f"{site}.h5" for site in SITES)]:
        contents = (folder / name).read_bytes().replace(bytes(folder), PLACEHOLDER)
        (fixtures / f"{name}.gz").write_bytes(gzip.compress(contents, mtime=0))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, Shell(folder_with_inputs(Path(scratch))) as shell:
        os.chdir(shell.folder)  # the relays' sockets have relative names
        write(FIXTURES / pipeline.__version__, shell)
