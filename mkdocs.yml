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
      - tables.md
      - assessment-file.md
      - library.md
      - from-r.md
      - own-model.md
      - own-states.md
      - scale.md
  - Models:
      - choosing-a-model.md
      - vpa.md
      - adapt.md
      - tuned-vpa.md
      - state-space.md
      - production.md
      - state-space-production.md
  - Advice:
      - uncertainty.md
      - uncertain-inputs.md
      - robust.md
      - bayes.md
      - correlated-errors.md
      - choosing-a-method.md
      - forecasts.md
      - risk.md
      - reference-points.md
      - closed-loop.md
      - diagnostics.md
      - rho-adjustment.md
      - warnings.md
  - Other programs:
      - lowestoft.md
      - from-adapt.md
      - from-aspic.md
      - from-sam.md
      - from-spict.md
      - from-vpa2box.md
  - Reference:
      - settings.md
      - api.md
      - glossary.md
      - references.md
      - validation.md
      - speed.md
      - architecture.md
