"""The public `plot_*` functions, by subject. Each draws on one matplotlib `Axes` and returns it.

`validation` checks their arguments, and `bars` has what horizontal bar charts share. Plots may
import `report.style`, `report.formatting` and the layers below `report`.
"""
