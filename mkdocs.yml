site_name: closedloop
site_description: Source-based neurofeedback and closed-loop tACS, from live EEG
site_dir: build/manual
use_directory_urls: false  # so that the built pages open from a folder, with no server

theme:
  name: material
  font: false  # the default would be fetched from the internet
  palette:
    primary: blue grey
    accent: blue
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight

extra_css:
  - manual.css

markdown_extensions:
  - pymdownx.highlight:
      default_lang: shell  # so that commands differ from what they print, which is marked as text
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Getting started:
      - Your first session: tutorial.md
      - Concepts and glossary: concepts.md
      - Installing: install.md
  - How to:
      - Connect an amplifier: amplifier.md
      - Write a protocol: protocols.md
      - Use the protocol designer: designer.md
      - Run a study from the console: console.md
      - Choose the participant's display: displays.md
      - Wire a stimulator: wiring.md
      - Run a first tACS session: first-tacs.md
      - Read a report: report.md
      - Run a blinded trial: trials.md
      - Troubleshoot: troubleshooting.md
  - Reference:
      - Commands and keys: reference.md
      - Safety: safety.md
      - Channels, streams and markers: inputs.md
      - File formats: formats.md
      - The session folder: sessions.md
      - Stimulators: stimulators.md
      - Python: python.md
  - Methods:
      - Cleaning: cleaning.md
      - Biomarkers: biomarkers.md
      - Feedback: feedback.md
      - Stimulation: stimulation.md
      - Stimulation experiments: experiments.md
      - Heads, electrodes and fields: heads.md
      - Sources and maps: sources.md
      - Resting-state networks: networks.md
      - Simulation: simulation.md
      - Sweeps: sweeps.md
      - Speed: speed.md
      - The papers' methods: papers.md
  - For developers:
      - Architecture: architecture.md
      - The generator's firmware: firmware.md
      - The generator's serial protocol: serial-protocol.md
