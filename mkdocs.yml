site_name: gpudep
theme: readthedocs
use_directory_urls: false
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_if_no_docstring: true
            separate_signature: true
nav:
  - index.md
  - walkthrough.md
  - measures.md
  - designs.md
  - p-values.md
  - files.md
  - reference.md
  - api.md
  - r.md
  - migrating.md
  - large-runs.md
  - gpu.md
  - performance.md
  - studies.md
  - networks.md
  - sldp.md
  - literature.md
  - For contributors: internals.md
