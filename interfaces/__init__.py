"""The steps of the pipelines, and the Nipype interface that runs them. Nothing here is public."""

import lumiprep  # noqa: F401  Switches off telemetry before Nipype loads.
