from importlib.util import find_spec

collect_ignore = [] if find_spec("exactextract") else ["test_grid.py", "test_runs.py"]
