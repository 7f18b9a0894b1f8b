site_name: jaxstock
theme:
  name: readthedocs
  highlightjs: false
extra_css: [style.css]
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
      - tutorial.md
      - own-data.md
      - results.md
  - Models:
      - choosing-a-model.md
      - vpa.md
      - state-space.md
      - catch-at-age.md
      - compositions.md
      - production.md
  - Advice:
      - uncertainty.md
      - advice.md
      - reference-points.md
      - closed-loop.md
      - diagnostics.md
  - Going further:
      - library.md
      - own-model.md
      - other-programs.md
      - methods.md
  - Reference:
      - settings.md
      - command-line.md
      - api.md
      - glossary.md
      - references.md
