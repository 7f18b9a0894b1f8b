site_name: jaxstock
theme:
  name: readthedocs
  highlightjs: false
strict: true
validation:
  anchors: warn
  omitted_files: warn
exclude_docs: |
  *.py
  __pycache__/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true
            heading_level: 3
            show_root_toc_entry: false
            show_source: false
            show_bases: false
            docstring_options: {warnings: false}
nav:
  - Using it:
      - index.md
      - own-data.md
      - command-line.md
      - assessment-file.md
      - library.md
      - scale.md
  - Models:
      - vpa.md
      - adapt.md
      - tuned-vpa.md
      - production.md
  - Advice:
      - uncertainty.md
      - bayes.md
      - choosing-a-method.md
      - risk.md
      - reference-points.md
      - diagnostics.md
  - Other programs:
      - lowestoft.md
      - from-adapt.md
      - from-aspic.md
      - from-vpa2box.md
  - Reference:
      - settings.md
      - api.md
      - validation.md
      - speed.md
      - architecture.md
