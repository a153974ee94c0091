"""The survey: what was measured (`Outcome`), how its rows were drawn (`Design`), and both together (`Sample`).

Only this package, and the reader that fills it, knows of strata, clusters and households.
"""
