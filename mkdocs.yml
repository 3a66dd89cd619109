site_name: matvec-games
site_description: Certified matrix games and maximum-margin classifiers from matrix-vector products
strict: true
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
extra_css: [theme/site.css]
hooks: [docs/theme/root_pages.py, docs/theme/formulas.py, docs/theme/gallery.py]
exclude_docs: |
  theme/*.py
  __pycache__/
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
nav:
  - Home: index.md
  - tutorial.md
  - examples.md
  - Using it:
      - solving.md
      - proofs.md
      - oracles.md
      - classification.md
      - kernels.md
      - zero-sum.md
      - inverse-problems.md
      - own-game.md
      - command-line.md
      - reuse.md
      - faults.md
      - scale.md
  - Studying it:
      - methods.md
      - counters.md
      - paper.md
      - experiments.md
      - results.md
      - measurements.md
  - glossary.md
  - reference.md
  - contributing.md
