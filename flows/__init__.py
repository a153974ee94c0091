"""Prefect flows: wiring only. Their parameters and results are paths and settings, never data."""

import os

# Prefect reads these as it is imported. Left at their defaults, they make it report to its vendor.
PRIVATE_SETTINGS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
os.environ.update(PRIVATE_SETTINGS)
