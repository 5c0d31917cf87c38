"""Storing results as the sink would, and reading the report of them."""

import json
from base64 import b64encode
from contextlib import closing
from dataclasses import replace
from hashlib import sha256
from html.parser import HTMLParser

import pipeline
from pipeline.config.settings import StorageSettings
from pipeline.runfile.series import Destination, RunSeries
from pipeline.stages.recorder import Recorder

MARKUP = "<img src=x onerror=alert(1)>$\\frac{"


def recorder_of(path, items, resume=False, **storage):
    with closing(RunSeries(Destination(path, resume=resume), StorageSettings(**storage))) as files:
        recorder = Recorder(files)
        for item in items:
            recorder.add(item)
        files.commit()
    return recorder


def record(path, items, resume=False, **storage):
    recorder_of(path, items, resume, **storage)
    return pipeline.read_run(path)


def relabelled(result, label):
    plan = result.plan.changed(detectors=[row.model_dump() | {"label": label} for row in result.plan.detectors])
    return replace(result, plan=plan, meta=result.meta | {"config": {label: {label: label}}})


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.text, self.sources, self.scene = "", [], None
        self._script, self._policy = None, ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self._script = attributes.get("type", "code") if tag == "script" else None
        if attributes.get("http-equiv") == "Content-Security-Policy":
            self._policy = attributes["content"]
        assert not any(name.startswith("on") for name in attributes)
        self.sources += [value for name, value in attributes.items() if name in ("src", "href")]

    def handle_data(self, data):
        if self._script == "code":
            assert f"script-src 'sha256-{b64encode(sha256(data.encode()).digest()).decode()}'" in self._policy
        elif self._script:
            self.scene = json.loads(data)
        else:
            self.text += data

    def handle_endtag(self, tag):
        self._script = None
