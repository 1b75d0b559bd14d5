site_name: Rueda
strict: true
use_directory_urls: false
theme: { name: readthedocs, highlightjs: false, navigation_depth: 2 }
extra_css: [site.css]
hooks: [scripts/site_pages.py]
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., libs]
          options: { preload_modules: [rueda_base, rueda_bus, rueda_market], show_root_heading: true, show_root_full_path: false, show_source: false, show_if_no_docstring: true, show_signature_annotations: true, merge_init_into_class: true, filters: ["!^_"] }
nav:
  - index.md
  - Tutorials: [tutorials/first-trade.md, tutorials/clearing-day.md, tutorials/reconstruct-day.md]
  - En castellano: [es/README.md, es/primera-operacion.md, es/dia-de-la-camara.md, es/reconstruir-el-dia.md, es/glosario.md]
  - Brokers: [testing.md, orders.md, market-data.md, doors.md, primary-api.md, fix.md, accounts.md]
  - The rules: [glossary.md, byma.md, bvm.md, products.md, tenders.md, sealing.md]
  - Traders and supervisors: [console.md, supervision.md]
  - Clearing: [clearing.md, fund.md]
  - Operators: [running.md, brokers.md, venue-file.md, limits.md, security.md, replay.md, runbook.md]
  - Developers: [python-api.md, design.md, failures.md, fault-tests.md, performance.md, project/CONTRIBUTING.md, project/SECURITY.md, project/CHANGELOG.md]
