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
exclude_docs: |
  *.py
  __pycache__/
nav:
  - index.md
  - Formato's method:
      - guides/cfo.md
      - guides/powerbasic.md
      - background/algorithm.md
      - background/study.md
      - reference/powerbasic.md
  - Designing with the hybrid:
      - tutorial.md
      - guides/simulator.md
      - guides/antenna.md
      - guides/catalogue.md
      - guides/yield.md
      - guides/fitting.md
      - guides/trade-off.md
      - guides/laboratory.md
      - guides/cluster.md
      - guides/changes.md
      - guides/notebook.md
      - guides/coarse.md
      - guides/review.md
      - background/hybrid.md
      - background/choosing.md
      - background/accuracy.md
  - Reference for both:
      - reference/problems.md
      - reference/problem-files.md
      - reference/outputs.md
      - reference/sheets.md
      - reference/running.md
      - reference/journals.md
      - reference/python.md
      - reference/command-line.md
      - reference/formats.md
      - reference/limits.md
      - background/performance.md
  - API:
      - api/index.md
      - api/CFOptimizer.md
      - api/HybridOptimizer.md
      - api/Range.md
      - api/Choice.md
      - api/Constrained.md
      - api/Result.md
      - api/Margin.md
      - api/Front.md
      - api/Status.md
      - api/Analysis.md
      - api/AskTell.md
      - api/Journal.md
      - api/Evaluations.md
      - api/Saved.md
      - api/Simulator.md
      - api/Output.md
      - api/Job.md
      - api/functions.md
      - api/errors.md
      - api/plot.md
      - api/benchmarks.md
  - background/contributing.md
