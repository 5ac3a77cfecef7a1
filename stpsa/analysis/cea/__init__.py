"""Cost-effectiveness analysis of results: ICERs, acceptability curves, the EVPI and saved draws.

The results may come from a PSA or from a file. Of the other analyses, this imports only `sampling`.
"""
