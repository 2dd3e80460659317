"""Reading what devices and their programs export, for ``lumiprep import``."""
