"""Processing of optical recordings in channel space."""
