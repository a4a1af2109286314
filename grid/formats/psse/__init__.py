"""PSS/E raw files, versions 30 to 35."""
