"""Unbalanced and looped feeders, by block elimination over fronts. Only they load numpy."""
