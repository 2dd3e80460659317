"""Nipype graphs: which steps a recording gets, and how they connect. Nothing here is public."""

import lumiprep  # noqa: F401  Switches off telemetry before Nipype loads.
