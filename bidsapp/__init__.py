"""The ``lumiprep`` command. Its options and exit codes are public; its Python names are not."""

import lumiprep  # noqa: F401  Switches off telemetry before Nipype loads.
