site_name: lt_jax
site_description: Differentiable optimal control for low-thrust spaceflight
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
watch: [CHANGELOG.md, CONTRIBUTING.md, lt_jax]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  variant: classic
  font: false
  palette:
    primary: blue grey
    accent: red
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [site.css]

markdown_extensions:
  - docs.extensions:Manual
  - pymdownx.arithmatex:
      generic: true
      block_syntax: [dollar]
      inline_syntax: [dollar]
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
          paths: [.]
          options:
            docstring_section_style: list
            heading_level: 3
            members: false
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Gallery: gallery.md
  - Choosing a tool: choosing.md
  - How to:
      - Earth orbits: earth-orbits.md
      - Eclipses: shadow.md
      - Forces, frames and time: forces.md
      - Deep space: deep-space.md
      - Tours and gravity assists: tours.md
      - Limits on the thrust: thrust-limits.md
      - Replans, margins and sizing: planning.md
      - Three-body missions: three-body.md
      - From the Earth to the Moon: moon.md
      - A battery trade: battery.md
      - Sweeps: sweeps.md
      - The averaged model: averaged.md
      - Your own parts: parts.md
      - Your own Hamiltonian: api.md
      - Controls and constraints: controls.md
      - Units: units.md
      - Phases and free parameters: phases.md
  - Reference:
      - Mission keys: missions.md
      - Commands and results: commands.md
      - Python API: reference.md
      - Limits: limits.md
      - Validation: validation.md
      - Performance: performance.md
      - Licences: licences.md
      - Changelog: changelog.md
  - Method:
      - The indirect method: method.md
      - The search: search.md
      - The certificate: optimality.md
      - The direct method: direct.md
  - Development:
      - Contributing: contributing.md
      - Architecture: architecture.md
