"""The example that ends each command's help."""

EXAMPLES = {
    "cfarstream": {
        "scan": "adc_data.bin --mount height=1.2 --out room.h5",
        "run": "scene.toml --out run.h5 --detector robust,kelly --pfa 1e-6",
        "replay": "trial.h5 --out run.h5 --axes frame,pulse,channel,range --cfar measured",
        "publish": "trial.h5 --rate 20",
        "detect": "--dopplers grid:32 --pfa 1e-6",
        "record": "--out run.h5",
        "tune": "trial.h5 --out best.toml --report tune.html",
        "calibrate": "trial.h5 --config best.toml --out site.h5",
        "calibrate-array": "corner.bin --ti-config radar.cfg --reflector 2.5m --out cal.npy",
        "report": "run.h5 --out report.html",
        "export": "run.h5 --table peaks --out peaks.csv",
        "watch": "tcp://127.0.0.1:5603",
        "control": "tcp://127.0.0.1:5604 --detector kelly --pfa 1e-6",
        "recover": "killed.h5 --out whole.h5",
        "keygen": "sink",
        "inspect": "trial.mat --picture look.png",
        "threshold": "--detector robust,kelly --n 16 --k 32 --pfa 1e-4,1e-6",
        "design": "--n 16 --k 32 --pfa 1e-6 --pd 0.9",
    },
    "cfarsim": {
        "publish": "scene.toml --frames 200 --rate 20",
        "cube": "scene.toml --out trial.h5 --frames 50",
        "capture": "--ti-config radar.cfg --out adc_data.bin",
        "study": "--out study --n 8 --k 16",
    },
}
