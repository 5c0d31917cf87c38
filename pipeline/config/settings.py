"""Every setting, declared once: the config file's keys and the commands' flags both follow from here."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from pipeline.config.named_list import entry_text, list_files, with_files
from pipeline.config.spans import Span
from pipeline.model.arrays import Json
from pipeline.model.axes import Mode
from pipeline.model.mount import Mount
from pipeline.model.names import as_unicode
from pipeline.model.phase_code import separates

DETECTOR_PARAMETERS = ("epsilon", "beta", "gamma", "u", "b_max", "sigma", "loading", "covariance", "structure")
CHANGEABLE = (
    "detector",
    *DETECTOR_PARAMETERS,
    "pfa",
    "alarms_per_frame",
    "threshold",
    "dopplers",
    "angles",
    "elevations",
    "steering",
)
"""The detection settings that may change between frames."""
RECORDED_SECTIONS = ("frontend", "detection", "output")
PRESET_KEYS = {
    "frontend": ("range_taper", "doppler_taper"),
    "detection": ("mode", "window", "detector", "pfa", "alarms_per_frame", "training", "estimator", "guard", "stride")
    + ("dopplers", "angles", "elevations", "doppler_aliases"),
}
"""The settings that `preset` may choose."""
NAMED_LISTS = ("detector", "steps")
"""The settings that list names with their own parameters, which may be files."""


def as_text(value: Any) -> Any:
    """Let TOML numbers, arrays and tables, and a repeated flag, stand for a comma-separated list."""
    if isinstance(value, dict) and "name" in value:
        return entry_text(str(value["name"]), {key: item for key, item in value.items() if key != "name"})
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return ",".join(str(as_text(item)) for item in value)
    return str(value) if isinstance(value, int | float) else value


def _word(value: Any) -> Any:
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


def estimator_name(value: Any) -> Any:
    """Return an estimator's name in its one spelling."""
    return "normalised" if _word(value) == "normalized" else _word(value)


def _stride(value: Any) -> Any:
    if _word(value) == "auto":
        return "auto"
    with suppress(ValueError, TypeError, OverflowError):
        if not isinstance(value, bool) and float(value) == int(value) >= 1:
            return int(value)
    raise ValueError("give auto, or a whole number of at least 1")


def names_a_file(value: Any) -> bool:
    """Return whether a value of `elements` is a file's name, and neither a board's nor a list."""
    return isinstance(value, Path) or (isinstance(value, str) and Path(value).suffix[1:].isalpha())


def _mount_text(value: Any) -> Any:
    """Let a TOML table stand for the list of its keys and values."""
    return [f"{key}={item}" for key, item in value.items()] if isinstance(value, dict) else value


LISTED = BeforeValidator(as_text)
"""Marks a setting that is a comma-separated list."""
WORD = BeforeValidator(_word)
"""Marks a setting that is a word in any letter case."""


class Section(BaseModel):
    """A group of settings that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    def plain(self) -> Json:
        """Return the settings as plain data for JSON, in which a file's name is always valid Unicode."""
        values = {key: getattr(self, key) for key in type(self).model_fields}
        return {
            key: as_unicode(str(value)) if isinstance(value, Path | str) else value for key, value in values.items()
        }

    @property
    def files(self) -> dict[str, Path]:
        """The files that these settings name, by key."""
        listed = {f"{key}.{at}": path for key, text in self._lists() for at, path in list_files(text).items()}
        return {key: value for key, value in self if isinstance(value, Path)} | listed

    def absolute(self) -> Self:
        """Return a copy that names the same files from any folder."""
        paths = {key: value.resolve() for key, value in self if isinstance(value, Path)}
        return self.model_copy(update=paths | {key: with_files(text, Path.resolve) for key, text in self._lists()})

    def _lists(self) -> list[tuple[str, str]]:
        return [(key, value) for key, value in self if key in NAMED_LISTS and value]


class InputSettings(Section):
    """How to read a recording."""

    dataset: Annotated[str | None, LISTED] = Field(
        default=None,
        description="The dataset or variable; two as I,Q; or several, as channels (default: the only one).",
    )
    axes: Annotated[str | None, LISTED] = Field(
        default=None,
        description="Its axes, from frame, pulse, transmitter, channel, range and iq, in the order `inspect` shows.",
    )
    shape: Annotated[str | None, LISTED] = Field(
        default=None, description="Reshape first, slowest axis first, as in 16,403,14. One length may be -1."
    )
    dtype: str | None = Field(default=None, description="Raw binary: the type of I and Q, such as int16 or >f4.")
    layout: Annotated[Literal["iq", "qi", "iiqq", "qqii", "real"], WORD] = Field(
        default="iq", description="The order of I and Q. qi swaps them in any format; iiqq and qqii are for raw binary."
    )
    lanes: int = Field(
        default=2,
        ge=2,
        le=4,
        multiple_of=2,
        description="Raw binary: 4 if each sample has I of four receivers, then Q.",
    )
    ti_config: Path | None = Field(
        default=None,
        description="A TI board's .cfg file, or mmWave Studio's .mmwave.json, .setup.json or _LogFile.txt.",
    )
    infineon_config: Path | None = Field(
        default=None, description="An Infineon recording's JSON (default: the one beside the recording)."
    )
    header_bytes: int = Field(default=0, ge=0, description="Raw binary: bytes to skip at the start of each file.")
    frame_pulses: int | None = Field(default=None, ge=1, description="Cut the pulses into frames of this many.")
    timestamps: str | None = Field(
        default=None,
        description="A dataset with each frame's or pulse's time: in seconds, or as in ticks:us for ms, us or ns.",
    )
    first_frame: int = Field(default=0, ge=0, description="The frame to start at.")
    subframe: int | None = Field(
        default=None,
        ge=0,
        description="With ti_config: the subframe to read; or if a frame mixes profiles, the profile.",
    )


class GnuRadioSettings(Section):
    """Samples from a ZMQ stream sink of GNU Radio. [input] gives the cube's shape, axes and type."""

    gnuradio: str | None = Field(default=None, description="The address of the sink block, as tcp://127.0.0.1:5555.")
    gnuradio_sink: Annotated[Literal["pub", "push"], WORD] = Field(default="pub", description="The kind of block.")
    gnuradio_key: str = Field(default="", description="A PUB block's key; by default any is taken.")
    gnuradio_vlen: int = Field(
        default=1, ge=1, description="Samples in one of the block's items; tags show it by themselves."
    )


class Dca1000Settings(Section):
    """Samples from TI's DCA1000 capture card. [input] describes them, most easily with ti_config."""

    dca1000: str | None = Field(default=None, description="This host's address for its data, as 192.168.33.30:4098.")


class FrontendSettings(Section):
    """What is done to a cube before it is tested, and the radar's parameters."""

    as_int16: bool = Field(default=False, description="Fix int16 samples that were read as unsigned.")
    adc_bits: int | None = Field(default=None, ge=2, le=24, description="Restore the sign of samples of so many bits.")
    real_input: bool = Field(default=False, description="The samples are real, so the FFT keeps half its bins.")
    transmitters: int = Field(
        default=1, ge=1, le=64, description="Time-division MIMO: so many take turns, a pulse each."
    )
    virtual_channels: bool = Field(
        default=False, description="The transmitters' pulses are already sorted into channels, transmitter slowest."
    )
    elements: Annotated[str | Path | None, LISTED] = Field(
        default=None,
        description="The channels' places. A board: xwr14xx, xwr16xx, xwr18xx, xwr18xx-aop, xwr68xx, xwr68xx-ods, "
        "xwr68xx-aop, awr2944 or bgt60tr13c; a CSV file of x and z in metres; or a list in units of spacing, as in "
        "0,1,4,6.",
    )
    tx_masks: Annotated[str | None, LISTED] = Field(
        default=None, description="For a TI board's elements: the transmitters' masks in turn, as in 1,4,2."
    )
    rx_mask: int | None = Field(
        default=None, ge=1, le=15, description="For a board's elements: the receivers that are on, as in 5 for 1 and 3."
    )
    calibration: Path | None = Field(
        default=None,
        description="A complex factor for each channel: a .npy file, as from calibrate-array, or a TI .cfg file.",
    )
    remove_dc: bool = Field(default=False, description="Subtract each pulse's mean over its samples.")
    remove_static: bool = Field(default=False, description="Subtract each cell's mean over the pulses.")
    compress: Annotated[Literal["none", "fft", "chirp", "replica"], WORD] = Field(
        default="none", description="Range compression: an FMCW FFT, or a filter matched to a chirp or a replica."
    )
    replica: Path | None = Field(default=None, description="A .npy file of the transmitted pulse's samples.")
    range_taper: str | None = Field(default=None, description="For compression: a SciPy window, as hann or chebwin:60.")
    doppler_taper: str | None = Field(default=None, description="The same for the FFT of the post-doppler mode.")
    select: Annotated[str | None, LISTED] = Field(
        default=None, description="Keep part of the compressed cube, as in range=100:400,channel=0,1,3."
    )
    steps: Annotated[str | None, LISTED] = Field(
        default=None, description="Front-end steps from plug-ins, in order, as in name:key=value{steps}."
    )
    sample_rate: float | None = Field(default=None, gt=0, description="Complex samples per second in range, Hz.")
    chirp_bandwidth: float | None = Field(default=None, description="The sweep, Hz; negative if it runs down.")
    chirp_duration: float | None = Field(default=None, gt=0, description="The sweep's length, s.")
    range_offset: float = Field(default=0, validate_default=True, description="The range of cell 0, m.")
    carrier: float | None = Field(default=None, gt=0, description="The carrier frequency, Hz.")
    prf: float | None = Field(default=None, gt=0, description="Pulses per second, Hz.")
    frame_period: float | None = Field(
        default=None, gt=0, description="Seconds from one frame to the next (default: its pulses over the PRF)."
    )
    spacing: float | None = Field(default=None, gt=0, description="From one array element to the next, m.")
    mount: Annotated[str | None, LISTED, BeforeValidator(_mount_text)] = Field(
        default=None,
        description="For x, y and z in the room: the sensor's height, pitch, yaw, roll, x and y, in metres and "
        "degrees, as in height=2.5,pitch=-15.",
    )
    phase_code: Annotated[str | None, LISTED] = Field(
        default=None,
        description="Binary phase MIMO (BPM): the transmitters' signs in each pulse, as in ++,+- or +0+,0+0,+0-.",
    )
    loop_period: float | None = Field(
        default=None, gt=0, description="Seconds from one turn of the transmitters to the next, if they pause between."
    )

    @field_validator("elements")
    @classmethod
    def _as_file(cls, value: str | Path | None) -> str | Path | None:
        return Path(value) if value and names_a_file(value) else value

    @field_validator("mount")
    @classmethod
    def _check_mount(cls, text: str | None) -> str | None:
        Mount.parse(text)
        return text

    @model_validator(mode="after")
    def _check(self) -> Self:
        needs = {"chirp": ("sample_rate", "chirp_bandwidth", "chirp_duration"), "replica": ("replica",)}
        if missing := [key for key in needs.get(self.compress, ()) if not getattr(self, key)]:
            raise ValueError(f"compress {self.compress} needs {' and '.join(missing)}")
        if self.real_input and self.compress != "fft":
            raise ValueError(
                "the samples are real-valued, and the thresholds need I and Q. For an FMCW radar give --compress fft; "
                "if an axis of length 2 holds I and Q, name it iq in --axes; if two datasets do, give --dataset I,Q"
            )
        if self.phase_code and not (self.transmitters > 1 and separates(self.phase_code, self.transmitters)):
            raise ValueError("phase_code needs an orthogonal pulse for each of the transmitters, as in ++,+- for 2")
        if self.loop_period and (self.transmitters == 1 or self.virtual_channels or not self.prf):
            raise ValueError("loop_period is for transmitters that take turns, and needs the prf of their pulses")
        if self.loop_period and self.prf and self.loop_period * self.prf < self.transmitters:
            raise ValueError("loop_period is shorter than the transmitters' pulses take at this prf")
        if self.as_int16 and self.adc_bits not in (None, 16):
            raise ValueError("as_int16 is the same as adc_bits 16; give only one")
        if self.replica and self.compress != "replica":
            raise ValueError("replica is used only with compress replica")
        if self.range_taper and self.compress == "none":
            raise ValueError("range_taper is used only with compress")
        return self


class DetectorSettings(Section):
    """The statistics to apply, and their thresholds."""

    detector: Annotated[str, LISTED] = Field(
        default="robust",
        description="robust, kelly, amf, or another of the manual's{detectors}; or several, as in "
        "kelly,robust:epsilon=0.2.",
    )
    epsilon: float | None = Field(
        default=None, description="robust, range-spread: tolerance of mismatch, from 0 (default 0.1)."
    )
    beta: float | None = Field(default=None, description="kalson: from 0, the AMF, to 1, Kelly's.")
    gamma: float | None = Field(default=None, description="kwa: 0 is energy, 0.5 Kelly's and 1 W-ABORT.")
    u: float | None = Field(default=None, description="rank-one: bins from each steering vector to u (default 0.03).")
    b_max: float | None = Field(default=None, description="rank-one: the largest b searched (default 1000).")
    sigma: Path | None = Field(default=None, description="two-step: a .npy file of the (N, N) design matrix.")
    loading: float | None = Field(
        default=None, description="Add this fraction of its mean diagonal to the covariance. Not exactly CFAR."
    )
    structure: Annotated[Literal["none", "persymmetric"] | None, WORD] = Field(
        default=None,
        description="persymmetric: for evenly spaced pulses or a symmetric array, each training cell counts twice.",
    )
    covariance: Path | None = Field(
        default=None, description="A .npy file of the covariance to calibrate thresholds in (default: white)."
    )
    pfa: float = Field(default=1e-4, gt=0, lt=1, description="Probability of false alarm per cell and steering vector.")
    alarms_per_frame: float | None = Field(
        default=None, gt=0, description="False alarms per frame and detector, in place of pfa."
    )
    threshold: float | None = Field(default=None, description="A threshold to use in place of the one for pfa.")


class DetectionSettings(DetectorSettings):
    """What the detector stage tests, and how."""

    preset: Annotated[Literal["none", "auto"], WORD] = Field(
        default="none",
        description="auto: the best settings that we know for the frame's shape. Other flags override it.",
    )
    window: Annotated[Literal["sliding", "pooled"], WORD] = Field(
        default="sliding", description="Train on the K nearest range cells, or on the whole frame less its targets."
    )
    mode: Annotated[Mode, WORD] = Field(default="temporal", description="Which axes of a cube make a snapshot.")
    bins: int = Field(
        default=1,
        ge=1,
        le=64,
        description="post-doppler: a snapshot has the channels of so many adjacent Doppler bins.",
    )
    training: int | None = Field(default=None, ge=1, description="K, the secondary snapshots per cell (default 2N).")
    estimator: Annotated[str, BeforeValidator(estimator_name)] = Field(
        default="sample",
        description="The covariance estimator: sample; normalised, for uneven clutter; or censored, for targets that "
        "are close together{estimators}.",
    )
    guard: int = Field(default=2, ge=0, description="Range cells left out on each side of the cell under test.")
    stride: Annotated[int | Literal["auto"], BeforeValidator(_stride)] = Field(
        default="auto", description="Range cells from one training cell to the next; auto measures the first data."
    )
    remeasure_stride: bool | None = Field(
        default=None, description="Measure the stride again on a frame that it does not fit (default: if it is auto)."
    )
    hop: int = Field(default=1, ge=1, le=4096, description="So many range cells share one covariance, which is faster.")
    train_frames: int = Field(
        default=1,
        ge=1,
        le=256,
        description="Take the K training cells from so many frames: this one and those before it.",
    )
    frame_stride: int = Field(default=1, ge=1, le=64, description="Frames from one training frame to the next.")
    train_bins: int = Field(
        default=1, ge=1, le=256, description="post-doppler: take the training cells from so many Doppler bins."
    )
    bin_stride: Annotated[int | Literal["auto"], BeforeValidator(_stride)] = Field(
        default="auto", description="Doppler bins from one training bin to the next; auto measures the first data."
    )
    cfar: Annotated[Literal["exact", "measured"], WORD] = Field(
        default="exact", description="Thresholds from theory, or raised to fit the data where the clutter is uneven."
    )
    thresholds: Path | None = Field(
        default=None, description="A file of measured thresholds from `cfarstream calibrate`."
    )
    dopplers: Annotated[str | None, LISTED] = Field(
        default=None, description="Cycles per pulse: grid:M or a list such as 0.08,0.25 (default: one per pulse)."
    )
    angles: Annotated[str | None, LISTED] = Field(
        default=None, description="Cycles per element: grid:M or a list such as 0,0.1 (default: one per channel)."
    )
    elevations: Annotated[str | None, LISTED] = Field(
        default=None,
        description="The same across an array's rows (default: one per row, or only 0 if there are two rows).",
    )
    doppler_aliases: bool = Field(
        default=False, description="Time-division MIMO: also test the faster speeds that alias to each Doppler."
    )
    steering: Path | None = Field(
        default=None, description="A .npy file of (M, N) measured steering vectors, in place of dopplers and angles."
    )
    threads: int | None = Field(default=None, ge=1, description="Threads for the kernel (default: every core).")

    @property
    def zoned(self) -> bool:
        """Whether each zone gets a threshold of its own."""
        return self.cfar == "measured" or self.thresholds is not None

    @property
    def earlier_frames(self) -> int:
        """How many frames before one the detector must hold to test it."""
        return (self.train_frames - 1) * self.frame_stride


class OutputSettings(Section):
    """What the detector stage passes on for the run file, beside the detections."""

    statistics: Annotated[Literal["max", "all", "none"], WORD] = Field(
        default="max", description="Store each cell's largest statistic over the steering bank, all of them, or none."
    )
    keep_input: bool = Field(default=False, description="Store the input too, so that the run can be replayed.")
    peak_range: str | None = Field(
        default=None,
        description="Keep only the peaks in this span of range: cells as in 100:400, or metres as in 5:40m.",
    )
    peak_speed: str | None = Field(
        default=None,
        description="The same for speed, in either direction: cycles per pulse as in 0.02:0.5, or as in 0.5:30m/s.",
    )

    @field_validator("peak_range", "peak_speed")
    @classmethod
    def _check(cls, text: str | None, field: ValidationInfo) -> str | None:
        unit = "m" if field.field_name == "peak_range" else "m/s"
        if text is not None and Span.parse(text).unit not in ("", unit):
            raise ValueError(f"its unit is {unit}, or none")
        return text


class StreamSettings(Section):
    """How the source sends."""

    link: Annotated[Literal["lossless", "live"], WORD] = Field(
        default="lossless", description="When the queue is full, lossless waits and live drops whole frames."
    )
    frames: int | None = Field(
        default=None, ge=0, description="Frames to send; 0 is no limit (default: a whole file, or 1000 simulated)."
    )
    rate: float | None = Field(default=None, gt=0, description="Frames per second (default: flat out).")
    workers: int = Field(default=1, ge=1, le=256, description="Detector processes, for run and replay.")
    stall_seconds: float = Field(
        default=30, gt=0, description="Restart a detector process that has been stuck for this long."
    )
    queue_bytes: int = Field(default=32 << 20, ge=1, description="Bytes of frames sent and not yet stored.")


class EndpointSettings(Section):
    """Where stages meet. A whole run has private source and sink endpoints."""

    source_endpoint: str = Field(default="tcp://127.0.0.1:5601", description="The source binds; the detector connects.")
    sink_endpoint: str = Field(default="tcp://127.0.0.1:5602", description="The sink binds; the detector connects.")
    publish_endpoint: str | None = Field(default=None, description="The sink binds this, for subscribers and watch.")
    control_endpoint: str | None = Field(default=None, description="A detector binds this, to take new settings.")
    metrics: Annotated[str | None, LISTED] = Field(
        default=None, description="Serve Prometheus metrics on this port or host:port; a whole run takes one a stage."
    )
    follow: bool = Field(default=False, description="Wait for another stream when one ends, as a service does.")


class SecuritySettings(Section):
    """CURVE keys, from `cfarstream keygen`. With a secret key, every TCP link of the stage is encrypted."""

    secret_key: Path | None = Field(default=None, description="This stage's .key_secret file.")
    allowed_keys: Path | None = Field(default=None, description="A folder of the clients' .key files, or one file.")
    subscriber_keys: Path | None = Field(
        default=None, description="The same for clients that may only read from the publish endpoint."
    )
    source_key: Path | None = Field(default=None, description="The source's .key file, to connect to it.")
    detector_key: Path | None = Field(default=None, description="A detector's .key file, to control it.")
    sink_key: Path | None = Field(default=None, description="The sink's .key file, to connect to it.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.files and self.secret_key is None:
            raise ValueError(f"{next(iter(self.files))} needs secret_key; without it the links would be open")
        return self


class StorageSettings(Section):
    """How the sink writes."""

    commit_seconds: float = Field(default=0.1, gt=0, le=1, description="The longest that a result waits for a commit.")
    fsync: bool = Field(default=False, description="Put each commit on the disk itself, against a power cut.")
    rotate_bytes: int | None = Field(default=None, ge=1, description="Go on in a new file at this size.")
    rotate_seconds: float | None = Field(default=None, gt=0, description="Go on in a new file after this long.")


class Config(Section):
    """A whole configuration. `source` holds the source's `name` and its own parameters."""

    source: dict[str, Any] = {}
    input: InputSettings = Field(default_factory=InputSettings)
    gnuradio: GnuRadioSettings = Field(default_factory=GnuRadioSettings)
    dca1000: Dca1000Settings = Field(default_factory=Dca1000Settings)
    frontend: FrontendSettings = Field(default_factory=FrontendSettings)
    detection: DetectionSettings = Field(default_factory=DetectionSettings)
    output: OutputSettings = Field(default_factory=OutputSettings)
    stream: StreamSettings = Field(default_factory=StreamSettings)
    storage: StorageSettings = Field(default_factory=StorageSettings)
    endpoints: EndpointSettings = Field(default_factory=EndpointSettings)
    security: SecuritySettings = Field(default_factory=SecuritySettings)

    _objects: dict[str, Any] = PrivateAttr(default_factory=dict)
    _open_keys: set[str] = PrivateAttr(default_factory=set)

    @property
    def open_keys(self) -> set[str]:
        """The settings that are left for the preset to choose, once a frame's shape is known."""
        return self._open_keys

    @property
    def may_pool(self) -> bool:
        """Whether the window is pooled, or the preset may yet choose that."""
        return self.detection.window == "pooled" or "window" in self._open_keys

    @property
    def objects(self) -> dict[str, Any]:
        """The detectors and arrays that a Python program gave, by their stand-ins."""
        return self._objects

    def settled(self, sections: dict[str, Any]) -> Self:
        """Return a copy with the `sections` that the preset has chosen."""
        other = self.model_copy(update=sections)
        other._open_keys = set()
        return other

    @property
    def named_files(self) -> list[Path]:
        """The files that any section names. No output may replace one."""
        return [path for _, section in self if isinstance(section, Section) for path in section.files.values()]

    def recorded(self) -> Json:
        """Return the sections that decide the results, as a plan records them."""
        return {name: getattr(self, name).plain() for name in RECORDED_SECTIONS}

    def with_endpoints(self, **changes: Any) -> Self:
        """Return a copy with some keys of [endpoints] changed."""
        return self.model_copy(update={"endpoints": self.endpoints.model_copy(update=changes)})

    def absolute(self) -> Self:
        return self.model_copy(update={name: part.absolute() for name, part in self if isinstance(part, Section)})
