site_name: napari-resample
strict: true
validation:
  omitted_files: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [navigation.sections]
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [scripts/document_actions.py]
            docstring_style: numpy
            docstring_options: { warnings: false }
            filters: ["!^_"]
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            docstring_section_style: list
            show_symbol_type_toc: true
nav:
  - index.md
  - installing.md
  - In napari: [walk.md, napari.md, layers.md]
  - Aligning: [aligning.md, aligning-method.md]
  - Resampling: [scikit-image.md, kernels.md, lattices.md, video.md, restoring.md]
  - Files: [files.md, formats.md, large-data.md, command-line.md, recipes.md]
  - Reference: [conventions.md, benchmarks.md, architecture.md, api.md]
