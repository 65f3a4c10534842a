# pip install '.[docs]', then `mkdocs serve` to read the manual or `mkdocs build` to write site/.
site_name: torchjgse
site_description: Learn who drives whom and who moves with whom from multivariate time series
use_directory_urls: false

theme:
  name: readthedocs
  highlightjs: false # It would be loaded from another site.

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false

hooks: [scripts/manual_links.py]

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

not_in_nav: /examples/*

nav:
  - Start:
      - index.md
      - upgrading.md
      - coming-from.md
  - Guides:
      - guides/markets.md
      - guides/brains.md
      - guides/diaries.md
      - guides/genes.md
      - guides/forecasting.md
      - pytorch.md
      - guides/large.md
      - examples/index.md
  - How it works:
      - method.md
      - settings.md
      - evidence.md
      - analysis.md
      - real-series.md
      - subjects.md
      - large-networks.md
      - paper.md
      - performance.md
      - architecture.md
  - Reference:
      - api.md
      - reference.md
      - input-files.md
      - command-line.md
      - plots-and-report.md
