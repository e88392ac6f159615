site_name: randtrunc
site_description: Optimal randomized truncation of quantum states
strict: true
use_directory_urls: false
exclude_docs: hooks.py
hooks: [docs/hooks.py]
validation:
  omitted_files: warn
  anchors: warn

extra_css: [style.css]
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

nav:
  - index.md
  - Learn: [concepts.md, tutorial.md, choosing.md]
  - Use: [chemistry.md, prepare.md, qiskit.md, mps.md, integrations.md, clusters.md, command-line.md]
  - Look up: [devices.md, simulator.md, files.md]
  - Background: [evidence.md, mathematics.md, contributing.md]
  - Reference: [api.md] # the hook adds a page for each module

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false } # a test checks them, and sees __new__
            docstring_section_style: list
            extensions: [docs/hooks.py]
            filters: ["!^_"]
            members_order: [__all__, source]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_source: false
