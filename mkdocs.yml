site_name: fidctl
use_directory_urls: false  # so that the site opens from a folder, with no server
theme:
  name: readthedocs
  highlightjs: false  # it would come from the network
hooks: [scripts/site_hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: { show_root_heading: true, show_source: false, heading_level: 2, force_inspection: false }
nav:
  - index.md
  - tutorial.md
  - choosing.md
  - scenarios.md
  - tolerances.md
  - steering.md
  - simulator.md
  - reading.md
  - campaign-file.md
  - changes.md
  - commands.md
  - python.md
  - reference.md
  - sql.md
  - deployment.md
  - method.md
  - benchmarks.md
  - results/table.md
  - limits.md
  - glossary.md
  - code.md
