"""Estimators and samplers: arrays in, frozen results out. Nothing here knows of files, Dask or Prefect."""
