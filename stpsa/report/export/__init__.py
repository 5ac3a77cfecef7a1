"""Writing results to files: JSON, CSV, Excel workbooks and the folder that holds them.

Every folder is written through `files.write_files`, so a failure leaves the old files whole. These
modules may import `report.page`, `report.tables`, `report.formatting` and the lower layers.
"""
