"""High-density diffuse optical tomography: from light levels to maps of the brain."""
