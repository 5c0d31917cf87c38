"""Storing results as the sink would, and reading the report of them."""

from contextlib import closing
from dataclasses import replace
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
        self.text, self.sources = "", []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        assert tag != "script"
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data
