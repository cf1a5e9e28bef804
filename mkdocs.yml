# `make docs` gathers README.md, docs/ and figures/ in build/manual, so that the same links work in the
# repository and on the site.
site_name: cvxtikh
docs_dir: build/manual
site_dir: build/site
use_directory_urls: false

nav:
  - README.md
  - Learn:
      - docs/tutorial.md
      - docs/gallery.md
      - docs/penalties.md
      - docs/own-rule.md
  - Choose and trust:
      - docs/auto.md
      - docs/rules.md
      - docs/trust.md
      - docs/diagnostics.md
  - Data and models:
      - docs/command-line.md
      - docs/fields.md
      - docs/data-files.md
      - docs/operators.md
      - docs/nonlinear.md
      - docs/images.md
      - docs/many-data-sets.md
  - Reference:
      - docs/api.md
      - docs/file-formats.md
      - docs/problems.md
      - docs/performance.md
      - docs/architecture.md
  - The paper:
      - docs/reproduction.md
      - docs/theorems.md

not_in_nav: /figures/

validation:
  omitted_files: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warnings: false }
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
