"""The sections of a report, by subject: functions from results to a `page.Section`.

The commands share them with the full report. They may import plots, diagrams, tables, the tables of
`export` and the layers below `report`. They write no files.
"""
