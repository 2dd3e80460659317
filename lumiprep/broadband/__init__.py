"""Broadband spectroscopy: cytochrome-c-oxidase, the uncertainty of any spectral fit, and camera stacks."""
