"""Presenting results: HTML reports, plots, diagrams and exported files.

`model_report` and `cea_report` assemble `sections/` into a page, which `page` renders and `export/`
writes. The sections use `plots/`, `diagrams/`, `tables` and `formatting`.

This package may import `analysis` and the layers below it, but not `cli` or `reproduce`. It never
prints, and it imports matplotlib and pandas only inside functions.
"""
