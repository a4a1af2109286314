# `mkdocs build` writes the manual to build/site, and fails on a broken link or anchor.
site_name: nosepoint
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [scripts/manual.py]  # the home page, the navigation and the Python reference
watch: [README.md]
exclude_docs: __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: mkdocs
  highlightjs: false  # it would be fetched from the internet

markdown_extensions:
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as GitHub does

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            line_length: 88
            members_order: source
            filters: ["!^_"]
            separate_signature: true
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true
