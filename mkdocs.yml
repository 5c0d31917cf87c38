site_name: cfarstream
site_dir: out/manual
strict: true
use_directory_urls: false  # so that the pages open from a folder
validation: {omitted_files: warn, anchors: warn, unrecognized_links: warn}
theme: {name: material, font: false, features: [navigation.sections]}
markdown_extensions: [pymdownx.superfences]
hooks: [docs/site_hooks.py]
exclude_docs: |
  site_hooks.py
  __pycache__/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_", "!^(of|traits|for_aperture|for_pfa|typed_plans|step|estimate)$"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_overloads: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - Start:
      - Tutorial: tutorial.md
      - Installing: installing.md
      - Glossary: glossary.md
  - Using it:
      - From a capture to its objects: scan.md
      - Running: running.md
      - Replaying your own data: recordings.md
      - TI and Infineon boards: boards.md
      - The preset: preset.md
      - Against the classic chain: contest.md
      - Peaks: peaks.md
      - Points in space: points.md
      - Objects and tracks: tracks.md
      - Exports: export.md
      - Health events: health.md
      - Configuration: configuration.md
  - Detection:
      - Choosing a detector: detectors.md
      - False alarms: false-alarms.md
      - The pooled window: pooled-window.md
      - A persymmetric covariance: persymmetric.md
      - Features together: combinations.md
      - Measured thresholds: measured-thresholds.md
      - Estimators and windows: training.md
      - Tuning: tune.md
  - Python:
      - Notebooks: notebooks.md
      - Detection from Python: detection.md
      - Testbeds: testbeds.md
      - API reference: api.md
  - Operation:
      - Reliability: reliability.md
      - Deployment: deployment.md
      - Performance: performance.md
      - Run file: run-file.md
      - Protocol: protocol.md
  - Development:
      - Extending and contributing: extending.md
      - Architecture: architecture.md
