"""Warnings for settings that a user gave, and that would have no effect."""

import logging
from collections.abc import Collection, Iterator

from pipeline.config.layers import Layer
from pipeline.config.settings import Config

log = logging.getLogger(__name__)

_ARRAY_KEYS = "angles", "elevations", "doppler_aliases"


def warn_of_unused(config: Config, layers: list[Layer]) -> None:
    """Warn of each setting in the user's own `layers` that the rest of `config` leaves unused."""
    given = {
        key for layer in layers for section in layer.values() for key, value in section.items() if value is not None
    }
    for key, reason in unused(config):
        if key in given:
            log.warning("%s has no effect: %s", key, reason)


def warn_of_foreign(keywords: Layer, taken: Collection[str], owner: str) -> None:
    """Warn of keywords that `owner` does not use. Those `taken` are named as `section` or `section.key`."""
    for section, values in keywords.items():
        for key in values:
            if section not in taken and f"{section}.{key}" not in taken:
                log.warning("%s has no effect: %s does not use this [%s] setting", key, owner, section)


def unused(config: Config) -> Iterator[tuple[str, str]]:
    """Yield each key that has no effect, with the reason."""
    detection, frontend, gnuradio = config.detection, config.frontend, config.gnuradio
    if detection.steering is not None:
        yield from ((key, "steering gives the whole bank") for key in ("dopplers", *_ARRAY_KEYS))
    elif "mode" in config.open_keys:
        pass
    elif detection.mode == "temporal":
        reason = "the temporal mode tests each channel separately; for angles use mode joint or post-doppler"
        yield from ((key, reason) for key in _ARRAY_KEYS)
    elif detection.mode == "spatial":
        yield "dopplers", "the spatial mode tests each pulse separately; for Dopplers use mode joint or temporal"
    elif detection.mode == "post-doppler":
        yield "dopplers", "the post-doppler mode tests every bin of an FFT over pulses; for others use mode joint"
    if detection.window == "pooled":
        yield "training", "the pooled window trains on the whole frame"
    if detection.train_frames == 1:
        yield "frame_stride", "train_frames is 1"
    if detection.train_bins == 1:
        yield "bin_stride", "train_bins is 1"
    if detection.threshold is not None:
        yield from ((key, "threshold takes its place") for key in ("pfa", "alarms_per_frame"))
    elif detection.alarms_per_frame is not None:
        yield "pfa", "alarms_per_frame takes its place"
    if frontend.carrier is None:
        yield "spacing", "degrees need carrier too"
        yield "mount", "x, y and z need carrier too"
        if frontend.frame_period is not None:
            yield "prf", "velocities need carrier too"
    if frontend.sample_rate is None:
        yield "range_offset", "metres need sample_rate too"
    if frontend.compress not in ("fft", "chirp"):
        yield from ((key, "only compress fft and chirp use it") for key in ("chirp_bandwidth", "chirp_duration"))
    if frontend.transmitters == 1:
        yield from ((key, "transmitters is 1") for key in ("virtual_channels", "doppler_aliases"))
    if frontend.elements is None and frontend.calibration is None:
        yield from ((key, "elements names no board") for key in ("tx_masks", "rx_mask"))
    if gnuradio.gnuradio is None:
        yield from ((key, "gnuradio gives no address") for key in ("gnuradio_sink", "gnuradio_key", "gnuradio_vlen"))
    elif gnuradio.gnuradio_sink == "push":
        yield "gnuradio_key", "a PUSH sink has no key"
