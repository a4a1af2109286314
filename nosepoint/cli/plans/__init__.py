"""The jobs of ``nosepoint plan``."""
