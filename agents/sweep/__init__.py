"""Carries blocks over a tree of links, through loss and dead neighbours. It knows no physics."""
