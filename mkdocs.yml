site_name: cfo
site_description: Deterministic, derivative-free global optimization for slow simulators
site_dir: build/site
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
extra_css: [tables.css]
nav:
  - index.md
  - tutorial.md
  - Guides:
      - guides/cfo.md
      - guides/powerbasic.md
      - guides/simulator.md
      - guides/yield.md
      - guides/fitting.md
      - guides/trade-off.md
      - guides/laboratory.md
      - guides/cluster.md
      - guides/changes.md
      - guides/notebook.md
      - guides/coarse.md
      - guides/review.md
  - Reference:
      - reference/problems.md
      - reference/problem-files.md
      - reference/running.md
      - reference/journals.md
      - reference/python.md
      - reference/command-line.md
      - reference/api.md
      - reference/powerbasic.md
      - reference/formats.md
      - reference/limits.md
  - Background:
      - background/algorithm.md
      - background/study.md
      - background/hybrid.md
      - background/choosing.md
      - background/accuracy.md
      - background/performance.md
      - background/contributing.md
