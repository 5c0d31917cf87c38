"""What the installed release offers to users' programs, as flat facts that a later release must still have.

At a release, with it installed: python tests/helpers/surface.py > tests/fixtures/public-VERSION.json
"""

import dataclasses
import inspect
import json
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import h5py
import numpy as np
import typer.main
from pydantic import BaseModel

import pipeline
from pipeline.cli import app, options
from sim_source import cli
from sim_source.scene import Edge, Jammer, Scene, Target

OTHER_PATHS = {
    "pipeline.stream.frame": ["Frame", "cube_frame", "snapshots_frame"],
    "pipeline.detection.detector": ["Detector", "Forms"],
    "sim_source.simulator": ["Simulator"],
}
RECORDING = "noise.npy --axes frame,pulse,range --pfa 0.01"
COMMANDS = {
    "run": "run --out run.h5 --frames 3 --keep-input --pfa 0.01",
    "resume": "run --out run.h5 --frames 5 --keep-input --pfa 0.01 --resume",
    "replay": "replay run.h5 --out again.h5",
    "inspect": "inspect run.h5",
    "recover": "recover run.h5 --out copy.h5",
    "threshold": "threshold",
    "design": "design",
    "inspect recording": "inspect noise.npy",
    "measured": f"replay {RECORDING} --out measured.h5 --cfar measured --frame-period 0.1",
    "calibrate": f"calibrate {RECORDING} --out site.h5",
    "tune": f"tune {RECORDING} --detector kelly --estimator sample --training 8",
}


def parameters(name, function):
    """Each parameter, with its place if it can be given by position, and its default."""
    facts = {}
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        position = place if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD) else None
        facts[f"{name}({one.name})"] = [position, None if one.default is one.empty else repr(one.default)]
    return facts


def python_names():
    facts = {}
    for module, names in {"pipeline": pipeline.__all__, **OTHER_PATHS}.items():
        for name in names:
            value, path = getattr(import_module(module), name), f"{module}.{name}"
            facts[path] = True
            if not isinstance(value, type):
                facts |= parameters(path, value)
            elif not issubclass(value, Exception):
                inherited = set()
                if issubclass(value, BaseModel):
                    value.model_rebuild()  # until its first use, its signature is only **data
                    inherited = set(dir(BaseModel))
                facts |= parameters(path, value)
                fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
                for member in {*fields, *(member for member in dir(value) if not member.startswith("_"))} - inherited:
                    facts[f"{path}.{member}"] = True
                    if inspect.isroutine(method := inspect.getattr_static(value, member, None)) and callable(method):
                        facts |= parameters(f"{path}.{member}", method)
    return facts


def flags():
    return {
        f"{program} {name} {flag}": True
        for program, main in {"cfarstream": app.app, "cfarsim": cli.app}.items()
        for name, command in typer.main.get_command(main).commands.items()
        for option in command.params
        for flag in option.opts
    }


def config_keys():
    sections = {name: field.annotation for name, field in options.Config.model_fields.items() if name != "source"}
    sections |= {"source": Scene, "source.targets": Target, "source.jammers": Jammer, "source.edges": Edge}
    return {
        f"[{name}] {key}": [None, None if field.is_required() else repr(field.default)]
        for name, section in sections.items()
        for key, field in section.model_fields.items()
    }


def keys_of(value, path):
    if isinstance(value, list):
        return {key: True for item in value for key in keys_of(item, path)}
    items = value.items() if isinstance(value, dict) else ()
    return {path: True} | {key: True for name, item in items for key in keys_of(item, f"{path}.{name}")}


def outputs(folder, printed):
    """The keys that --json prints, and the run file's attributes, datasets and columns.

    `printed` runs a command in `folder`, and returns its JSON.
    """
    facts = {}
    clipped = np.random.default_rng(0).standard_normal((4, 4, 4000)).clip(-3, 3)  # for a health event
    np.save(Path(folder) / "noise.npy", clipped.view(complex))
    for name, words in COMMANDS.items():
        facts |= keys_of(printed(f"cfarstream {words}"), name)
    with h5py.File(Path(folder) / "run.h5") as file:
        facts |= {f"/ {name}": True for name in file.attrs}
        for name, data in file.items():
            facts[f"/{name}"] = " ".join(dimension.label for dimension in data.dims)
            facts |= {f"/{name} {column}": str(data.dtype[column]) for column in data.dtype.names or ()}
    return facts | keys_of(pipeline.read_run(Path(folder) / "run.h5").plans, "plan")


def broken(released, now):
    """The released facts that no longer hold, and new parameters that old calls would lack."""

    def holds(name, fact):
        if not isinstance(fact, list) or name not in now:
            return now.get(name) == fact
        return all(old in (None, new) for old, new in zip(fact, now[name], strict=True))

    added = [name for name in now.keys() - released.keys() if name.partition("(")[0] in released and "(" in name]
    return [name for name, fact in released.items() if not holds(name, fact)] + [n for n in added if now[n][1] is None]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:

        def printed(command):
            line = [*f"{Path(sys.executable).parent}/{command}".split(), "--json"]
            return json.loads(subprocess.run(line, cwd=scratch, check=True, capture_output=True).stdout)

        parts = {
            "python": python_names(),
            "flags": flags(),
            "config": config_keys(),
            "outputs": outputs(scratch, printed),
        }
    lines = {
        name: [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(part.items())] for name, part in parts.items()
    }
    print("{\n" + ",\n".join(f'"{name}": {{\n' + ",\n".join(part) + "\n}" for name, part in lines.items()) + "\n}")
