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
  - All pages: contents.md
  - Tutorials:
      - A simulated radar: tutorial.md
      - From a board's capture to tracks: tutorial-board.md
  - Tasks:
      - Installing: installing.md
      - Upgrading: upgrading.md
      - Listing a recording's objects: scan.md
      - Running: running.md
      - Replaying your own data: recordings.md
      - TI and Infineon boards: boards.md
      - Points in space: points.md
      - Objects and tracks: tracks.md
      - Exports: export.md
      - Measured thresholds: measured-thresholds.md
      - Estimators and windows: training.md
      - Tuning: tune.md
      - Notebooks: notebooks.md
      - Detection from Python: detection.md
      - Testbeds: testbeds.md
      - Deployment: deployment.md
      - Extending and contributing: extending.md
  - Explanations:
      - Choosing a detector: detectors.md
      - False alarms: false-alarms.md
      - The preset: preset.md
      - The pooled window: pooled-window.md
      - A persymmetric covariance: persymmetric.md
      - Peaks: peaks.md
      - Methods: methods.md
      - Reliability: reliability.md
      - Architecture: architecture.md
  - Reference:
      - Glossary: glossary.md
      - Configuration: configuration.md
      - Health events: health.md
      - Features together: combinations.md
      - Run file: run-file.md
      - Protocol: protocol.md
      - API reference: api.md
  - Validation:
      - Overview: validation.md
      - Against the classic chain: contest.md
      - False alarms and targets found: validation-false-alarms.md
      - Peaks, points and tracks: validation-objects.md
      - Performance: performance.md
      - Faults and crashes: validation-faults.md
