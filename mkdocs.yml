site_name: Leeward
site_description: Bounded, sharp and fast convection-diffusion-reaction solvers on FEniCSx
use_directory_urls: false  # so that site/index.html opens straight from the disk

theme:
  name: material
  font: false
  palette:
    primary: blue grey
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [site.css]
hooks: [scripts/site_hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [scripts/site_names.py]
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            line_length: 90
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Overview: index.md
  - Start:
      - installing.md
      - tutorial.md
      - choosing.md
      - gallery.md
  - How to:
      - how-to/heat-transfer.md
      - how-to/groundwater.md
      - how-to/mixing.md
      - how-to/breakthrough.md
      - how-to/reactor.md
      - how-to/biosensor.md
  - Guide:
      - problems.md
      - meshes.md
      - flows.md
      - data-files.md
      - time.md
      - reactions.md
      - joints.md
      - quantities.md
      - studies.md
      - pictures.md
      - adaptivity.md
      - mpi.md
      - dolfinx.md
      - custom-forms.md
      - troubleshooting.md
  - Reference:
      - case-file.md
      - command-line.md
      - api.md
      - exact.md
      - formats.md
      - limits.md
  - Background:
      - mathematics.md
      - time-schemes.md
      - default-method.md
      - flux-correction.md
      - error-estimates.md
      - verification.md
      - performance.md
      - architecture.md
      - references.md
