"""The studies of ``lumiprep simulate``: one module each, with ``simulate(dataset)``."""
